"""Optimisers: Algorithms 1-4, the fast search, the upper bound and the baselines."""

from farenv.lazy import lazy_names

_MODULES = {
    "provably_infeasible": "bound",
    "run_algorithm1": "algorithm4",
    "run_algorithm2": "algorithm4",
    "run_algorithm3": "algorithm4",
    "run_algorithm4": "algorithm4",
    "solve_baseline": "baselines",
    "solve_fast": "fast",
    "solve_fixed": "simple",
    "solve_power_control": "power_control",
    "solve_random": "simple",
    "upper_bound_mbit_per_j": "bound",
}
__all__ = list(_MODULES)
__getattr__ = lazy_names(__name__, _MODULES)
