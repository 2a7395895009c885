"""Methods for walking users: `hold`, `greedy`, `plan` and `chase`."""
