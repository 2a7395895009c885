"""Policies, their training with PPO and SAC, and the control that they are measured against."""

import lazy_loader

# The names are listed in __init__.pyi, where editors and type checkers find them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
