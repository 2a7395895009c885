"""Policies, their training with PPO and SAC, and the control that they are measured against."""

from farenv.lazy import lazy_names

_MODULES = {
    "FluidRelayVecEnv": "vec_env",
    "load_policy": "policies.policy",
    "solve_gradient": "rules.gradient",
    "solve_with_agent": "playing",
}
__all__ = list(_MODULES)
__getattr__ = lazy_names(__name__, _MODULES)
