"""The study of the paper: its figures, and its claims against the measurements."""
