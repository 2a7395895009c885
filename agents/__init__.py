"""Policies, their training with PPO and SAC, and the hand-made rules that they are measured against."""

import lazy_loader

from agents.compat import module_paths as _module_paths

# The names are listed in __init__.pyi, where editors and type checkers find them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_module_paths.install()
