"""What no FAR design can reach on a draw; docs/bound.md has the proofs."""

from classical.bound.certificate import infeasibility_reason, provably_infeasible
from classical.bound.efficiency import looseness, upper_bound_mbit_per_j

__all__ = ["infeasibility_reason", "looseness", "provably_infeasible", "upper_bound_mbit_per_j"]
