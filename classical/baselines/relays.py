"""STAR-RIS and AF relays, optimised by the search of `fast`; docs/baselines.md has their equations."""

from classical.baselines.fixed import solve_fixed
from classical.search.fast import Searcher, effort_budget
from farenv.errors import unknown
from farenv.model.designs import ANTENNA_FIELDS, Designs
from farenv.model.draws import Draws
from farenv.model.relays import RELAYS
from farenv.model.scenario import Scenario

BASELINES = RELAYS[1:]


def solve_baseline(
    scenario: Scenario,
    draws: Draws,
    relay: str,
    *,
    effort: str = "default",
    seed: int = 0,
    jobs: int | None = None,
) -> Designs:
    """The best placement, phases, powers and combiners found for a relay with fixed λ/2 arrays.

    `relay` is sris, sris-passive, afr or afr-amplifying. The search has the budget of `fast`.
    """
    if relay not in BASELINES:
        raise unknown("baseline", relay, BASELINES)
    searcher = Searcher(scenario, relay, held=ANTENNA_FIELDS)
    return searcher.solve(draws, solve_fixed(scenario, draws), effort_budget(scenario, effort), seed, jobs)
