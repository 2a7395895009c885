"""The structured networks, and the tokens that they read."""
