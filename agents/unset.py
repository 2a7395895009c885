"""A default that can be told from the same text given on purpose."""


class Unset(str):
    """Equals its text, so that signatures show it. `isinstance(value, Unset)` says that nobody chose it."""
