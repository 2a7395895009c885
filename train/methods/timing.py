"""The warm-up that every method gets before it is timed."""

from contextlib import suppress

from threadpoolctl import threadpool_limits

from farenv.files.solutions import Solution
from farenv.kernel.lanes.compiling import count_loads
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from train.methods.method import Method

_warm: set[tuple[str, Scenario]] = set()  # in this process


def solve_warm(method: Method, scenario: Scenario, draws: Draws, start: Designs | None = None) -> Solution:
    """The method's result on one core, with times that leave out imports, compiling and other set-up.

    The first time that a process meets a method in a scenario, it solves one draw untimed.
    """
    method = method.suited_to(scenario)
    name = method.key or method.token
    if (name, scenario) not in _warm and not method.is_file:
        _warm.add((name, scenario))
        with suppress(Exception), threadpool_limits(1):  # a fault is reported from the real call
            (method.warm_up or method)(scenario, draws[:1], start and start[:1])
    with threadpool_limits(1):  # anew, for the libraries that the warm-up has loaded
        loads = count_loads()
        solution = method(scenario, draws, start)
        # If the batch needed compiled code that one draw did not, its time is taken again.
        return solution if count_loads() == loads else method(scenario, draws, start)
