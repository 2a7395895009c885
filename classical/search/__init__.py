"""The compiled search behind `fast` and the baselines."""
