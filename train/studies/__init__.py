"""Comparisons and sweeps: running methods on shared draws, and reporting what they reach."""
