"""Solving the parametrised convex problems of Algorithms 1-3."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from farenv.model.arrays import Array

_LARGEST_COMPILED = 20_000_000


class SolverFailure(RuntimeError):
    """The conic solver gave no usable answer."""


class Subproblem:
    """A DPP problem that is built once and solved with new parameter values each time."""

    def __init__(self) -> None:
        self.parameters: dict[str, cp.Parameter] = {}

    def parameter(self, name: str, *shape: int, nonneg: bool = False) -> cp.Parameter:
        """A new parameter, which `solve` sets by its name."""
        self.parameters[name] = cp.Parameter(shape, name=name, nonneg=nonneg)
        return self.parameters[name]

    def maximise(self, objective: Any, constraints: list[Any]) -> None:
        """State the problem and compile it, so that no solve's time includes that."""
        self.problem = cp.Problem(cp.Maximize(objective), constraints)
        for parameter in self.parameters.values():
            parameter.value = np.ones(parameter.shape)
        # cvxpy's compiled form takes memory in proportion to parameters times variables. A problem
        # too large for that is reduced afresh at each solve.
        size = sum(each.size for each in self.parameters.values()) * sum(
            v.size for v in self.problem.variables()
        )
        self._form: dict[str, Any] = {"enforce_dpp" if size <= _LARGEST_COMPILED else "ignore_dpp": True}
        with warnings.catch_warnings(action="ignore"):
            self.problem.get_problem_data(cp.CLARABEL, **self._form)

    def solve(self, **values: Array | float) -> None:
        """Solve with these parameter values. An inaccurate answer stands: callers test every step."""
        for name, value in values.items():
            if not np.all(np.isfinite(value)):
                raise SolverFailure(f"the parameter {name} is not finite")
            # The setter's checks would cost as much as the solve.
            self.parameters[name].save_value(np.asarray(value, dtype=float))
        try:
            with warnings.catch_warnings(action="ignore"):
                # A warm start would make an answer depend on the draws solved before it.
                self.problem.solve(
                    cp.CLARABEL, warm_start=False, max_threads=1, accept_unknown=True, **self._form
                )
        except cp.SolverError as error:
            raise SolverFailure(str(error)) from error
        if self.problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT):
            raise SolverFailure(f"the solver reports {self.problem.status}")


def solution(variable: cp.Variable) -> Array:
    """A variable's value after a solve."""
    if variable.value is None or not np.all(np.isfinite(variable.value)):
        raise SolverFailure("the solver returned no finite point")
    return np.array(variable.value)


def sinr_surrogate(problem: Subproblem, users: int) -> tuple[Any, Any, cp.Variable, list[Any]]:
    """The part that all of `paper`'s problems share, in slacks divided by their current values.

    With τ the SINR and υ the interference plus noise, it returns the sum rate's change
    Σ ln(1 - q + q τ), the bound ((τ + υ)/2)² ≥ τ υ that the signal must cover, υ, and the floors.
    """
    sinr, unwanted = cp.Variable(users), cp.Variable(users)
    share = problem.parameter("share", users, nonneg=True)
    gain = cp.sum(cp.log(1 - share + cp.multiply(share, sinr)))
    return gain, cp.square((sinr + unwanted) / 2), unwanted, [sinr >= problem.parameter("floor", users)]


def sinr_values(sinr: Array, min_sinr: Array) -> dict[str, Array]:
    """The parameters of `sinr_surrogate`. A user below its floor must not fall further."""
    # The small surplus absorbs the solver's tolerance.
    floor = np.minimum(min_sinr * (1 + 1e-5) / np.maximum(sinr, 1e-100), 1)
    return {"share": sinr / (1 + sinr), "floor": floor}
