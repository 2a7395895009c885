"""Benchmarks of speed, quality and memory."""
