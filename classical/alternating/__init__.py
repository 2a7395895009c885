"""Algorithms 1-4 of the paper, with their convex steps."""
