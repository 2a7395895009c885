"""Trained policies and their files."""
