"""Optimisers: Algorithms 1-4, the fast search, the upper bound and the baselines."""

from farenv.lazy import lazy_names

_MODULES = {
    "provably_infeasible": "bound",
    "run_algorithm1": "alternating.algorithm4",
    "run_algorithm2": "alternating.algorithm4",
    "run_algorithm3": "alternating.algorithm4",
    "run_algorithm4": "alternating.algorithm4",
    "solve_baseline": "baselines.relays",
    "solve_fast": "search.fast",
    "solve_fixed": "baselines.simple",
    "solve_power_control": "alternating.power_control",
    "solve_random": "baselines.simple",
    "upper_bound_mbit_per_j": "bound",
}
__all__ = list(_MODULES)
__getattr__ = lazy_names(__name__, _MODULES)
