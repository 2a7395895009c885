"""The convex problems of Algorithms 1-3: stated in cvxpy, and solved by Clarabel.

cvxpy compiles a DPP problem into sparse maps from its parameters to a cone program's data. Its own
way of applying them costs several times the solve, and keeps values in the problem. So the maps are
taken out once and applied here; they never change, and any number of threads may use them.
"""

import threading
import warnings
from collections.abc import Callable
from functools import cache, wraps
from types import SimpleNamespace
from typing import Any, NamedTuple, ParamSpec, TypeVar

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from farenv.model.arrays import Array

SINR_SURPLUS = 1e-5  # steps aim this share above a minimum SINR, to absorb the solver's tolerance
_LARGEST_COMPILED = 20_000_000
# An inaccurate answer stands, because callers test every step on the true rates.
_USABLE = ("Solved", "AlmostSolved", "MaxIterations", "InsufficientProgress")
_CVXPY = threading.RLock()  # cvxpy numbers its objects, and tracks DPP analysis, in global state
Sizes = ParamSpec("Sizes")
Built = TypeVar("Built")


class SolverFailure(RuntimeError):
    """The conic solver gave no usable answer."""


class Solution(NamedTuple):
    """One solve's answer: the maximum, and the point that `of` reads variables from."""

    objective: float
    point: Array
    columns: dict[int, int]

    def of(self, variable: cp.Variable) -> Array:
        """The value of one of the problem's variables."""
        first = self.columns[variable.id]
        return self.point[first : first + variable.size].reshape(variable.shape, order="F")


class _MatrixMap:
    """A sparse matrix whose entries are linear in the vector of parameters."""

    def __init__(self, entries: Array, weights: Any, shape: tuple[int, int]) -> None:
        columns, rows = np.divmod(entries, shape[0])
        starts = np.searchsorted(columns, range(shape[1] + 1))
        self._pattern = {"shape": shape, "indices": rows.tolist(), "indptr": starts.tolist()}
        self._weights = weights

    def at(self, parameters: Array) -> Any:
        """The matrix as Clarabel reads one: compressed by columns. It copies lists much the quickest."""
        data = (self._weights @ parameters).tolist()
        return SimpleNamespace(data=data, has_canonical_format=True, **self._pattern)


def _used_rows(tensor: Any) -> tuple[Array, Any]:
    """The numbers of the rows in use, rising, and those rows."""
    tensor = tensor.tocoo()
    entries, rows = np.unique(tensor.row.astype(np.int64), return_inverse=True)
    return entries, sparse.csr_array((tensor.data, (rows, tensor.col)), (len(entries), tensor.shape[1]))


class _ConeProgram:
    """min x·Px/2 + q·x + d subject to b - A x in the cones, with all data linear in the parameters.

    Only this class reads cvxpy's compiled form; a test holds its answers against `Problem.solve`.
    """

    def __init__(self, problem: cp.Problem, **form: Any) -> None:
        with warnings.catch_warnings(action="ignore"):
            data = problem.get_problem_data(cp.CLARABEL, **form)[0]
        program, self._dims, (height, width) = data["param_prob"], data["dims"], data["A"].shape
        self._columns = dict(program.var_id_to_col)
        self._places = {each.name(): program.param_id_to_col[each.id] for each in program.parameters}
        self._count, self._height = program.q.shape[1], height
        self._linear = sparse.csr_array(program.q)
        entries, weights = _used_rows(program.A)
        in_b = entries >= height * width
        self._a = _MatrixMap(entries[~in_b], -weights[~in_b], (height, width))
        self._b_rows, self._b = entries[in_b] - height * width, weights[in_b]
        no_square = sparse.coo_array((1, self._count))
        entries, weights = _used_rows(no_square if program.P is None else program.P)
        upper = entries % width <= entries // width
        self._p = _MatrixMap(entries[upper], weights[upper], (width, width))

    def _cones(self) -> list[Any]:
        dims = self._dims
        return [
            clarabel.ZeroConeT(dims.zero),
            clarabel.NonnegativeConeT(dims.nonneg),
            *map(clarabel.SecondOrderConeT, dims.soc),
            *[clarabel.ExponentialConeT()] * dims.exp,
            *map(clarabel.PowerConeT, dims.p3d),
        ]

    def solve(self, values: dict[str, Any]) -> Solution:
        parameters = np.ones(self._count)  # the last entry multiplies the constants
        for name, first in self._places.items():
            flat = np.ravel(values[name], order="F")
            parameters[first : first + len(flat)] = flat
        if not np.isfinite(parameters).all():
            raise SolverFailure("a parameter is not finite")
        linear, b = self._linear @ parameters, np.zeros(self._height)
        b[self._b_rows] = self._b @ parameters
        data = self._p.at(parameters), linear[:-1].tolist(), self._a.at(parameters), b.tolist(), self._cones()
        # The problems come normalised, so scaling them again and refining each step is seldom worth its cost.
        for careful in (False, True):
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.max_threads = False, 1
            settings.equilibrate_enable = settings.iterative_refinement_enable = careful
            answer = clarabel.DefaultSolver(*data, settings).solve()
            if str(answer.status) in _USABLE and np.isfinite(point := np.array(answer.x)).all():
                return Solution(objective=-answer.obj_val - linear[-1], point=point, columns=self._columns)
        raise SolverFailure(f"the solver reports {answer.status}")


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
        # Compiling takes memory in proportion to parameters times variables. A problem too large
        # for that is reduced afresh at each solve.
        size = sum(each.size for each in self.parameters.values()) * sum(
            variable.size for variable in self.problem.variables()
        )
        self._program = _ConeProgram(self.problem, enforce_dpp=True) if size <= _LARGEST_COMPILED else None

    def _reduced(self, values: dict[str, Any]) -> _ConeProgram:
        with _CVXPY:
            for name, value in values.items():
                if not np.isfinite(value).all():
                    raise SolverFailure("a parameter is not finite")
                self.parameters[name].value = value
            return _ConeProgram(self.problem, ignore_dpp=True)

    def solve(self, **values: Array | float) -> Solution:
        """The optimum at these parameter values. It depends on no earlier solve, and on no other thread."""
        return (self._program or self._reduced(values)).solve(values)


def built_once(build: Callable[Sizes, Built]) -> Callable[Sizes, Built]:
    """`build`, run once for each size of problem and by one thread at a time."""
    cached: Any = cache(build)

    @wraps(build, updated=())
    def problem(*sizes: Sizes.args, **options: Sizes.kwargs) -> Built:
        with _CVXPY:
            built: Built = cached(*sizes, **options)
            return built

    return problem


def least_ratios(sinr: Array, min_sinr: Array) -> Array:
    """The least ratios [K] of the new SINRs to the present ones. A user at its minimum must not fall."""
    return np.asarray(np.minimum(min_sinr * (1 + SINR_SURPLUS) / np.maximum(sinr, 1e-100), 1))
