"""STAR-RIS and AF relays, optimised as the FAR is; docs/baselines.md has their equations."""

from collections.abc import Collection

from classical.baselines.fixed import solve_fixed
from classical.search.fast import Searcher, effort_budget
from farenv.errors import unknown
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.parts import ANTENNA_FIELDS
from farenv.model.relays import RELAYS
from farenv.model.scenario import Scenario

BASELINES = RELAYS[1:]


@on_estimates
def solve_baseline(
    scenario: Scenario,
    draws: Draws,
    relay: str,
    *,
    effort: str = "default",
    seed: int = 0,
    jobs: int | None = None,
    held: Collection[str] = (),
    restarts: bool = True,
) -> Designs:
    """The best placement, phases, powers and combiners found for a relay with Θ = diag(gains).

    All arrays are fixed half-wavelength grids, and the search starts with zero phases.

    Args:
        scenario: The system.
        draws: D channel draws.
        relay: "sris", "sris-passive", "afr" or "afr-amplifying".
        effort: The budget of the search, as in `solve_fast`.
        seed: With the draw, it fixes the restarts.
        jobs: Threads; None for all cores.
        held: Reference points or "power_w", to keep at (0, 0) or at full power.
        restarts: True searches as `fast` does. False is one local ascent to convergence, which is
            the care that Algorithm 4 gives the FAR.

    Returns:
        D designs, with `relay` and `relay_gains` set.
    """
    if relay not in BASELINES:
        raise unknown("baseline", relay, BASELINES)
    scenario.require_papers_case(f"`{relay}`")
    start, budget = solve_fixed(scenario, draws), effort_budget(scenario, effort)
    held = (*ANTENNA_FIELDS, *([held] if isinstance(held, str) else held))
    return Searcher(scenario, relay, held).solve(draws, start, budget if restarts else (1, 0), seed, jobs)
