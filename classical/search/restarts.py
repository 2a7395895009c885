"""Global search on one draw: every lane climbs, and a lane whose climb ends begins another."""

import math

import numpy as np

from classical.search.moves import disturb, scatter
from farenv.kernel.lanes.compiling import compiled
from farenv.kernel.lanes.functions import clip, lane, lane_count, lanes_of, no_lanes, number, where
from farenv.kernel.physics.link import Link, Work
from farenv.kernel.search.ascent import Climb, ascend, begin_climbs
from farenv.kernel.search.lagrangian import judge
from farenv.kernel.search.local import INFEASIBLE
from farenv.model.arrays import Array

FRESH_SHARE = 0.15  # of a chain, spent on random designs before it turns to its best one
_OVERTIME = 2000  # evaluations in each lane, while no climb has ended


@compiled
def run_chain(
    links: Array,
    works: Array,
    climbs: Array,
    best: Array,
    point: Array,
    movable: Array,
    box_m: Array,
    span_m: float,
    evaluations: int,
    from_start: bool,
    rng: np.random.Generator,
) -> float:
    """One chain of about `evaluations`. Returns the merit of its best point.

    `best` holds the start with zero multipliers, and receives that point; `point` is scratch of its length.
    With `from_start`, the first climb begins at the start itself.
    """
    link, work, climb = Link(links, 0), Work(works, 0), Climb(climbs, 0)
    trial, size, lanes = climb.trial, len(climb.x), lane_count(climb)
    best_merit, ended, turns = -math.inf, ~no_lanes(climb), evaluations // lanes
    climb.goal = where(ended, best_merit, 0.0)
    for turn in range(turns + _OVERTIME):
        ended_bits = lanes_of(ended)
        for own in range(lanes):
            if not ended_bits >> own & 1:
                continue
            x, multipliers = lane(trial.x, own), lane(trial.multipliers, own)
            violation = number(climb.violation, own)
            merit = (
                number(climb.priced, own) if violation < climb.accepted_violation else INFEASIBLE - violation
            )
            if turn > 0 and merit > best_merit:
                best_merit = merit
                climb.goal = where(~no_lanes(climb), merit if merit > INFEASIBLE else -math.inf, 0.0)
                for i in range(len(best)):
                    best[i] = x[i] if i < size else multipliers[i - size]
            fresh = turn <= FRESH_SHARE * turns or len(movable) == 0
            for i in range(len(best)):
                point[i] = 0.0 if fresh and i >= size else best[i]
            if not fresh:
                disturb(link, point, size, movable, box_m, span_m, rng)
            elif turn > 0 or own > 0 or not from_start:
                scatter(link, point, box_m, span_m, rng)
            for i in range(size):
                x[i] = point[i]
            for i in range(len(multipliers)):
                multipliers[i] = point[size + i]
        if turn >= turns and best_merit > -math.inf:
            break
        if lanes_of(ended):
            for i in range(size):
                trial.x[i] = clip(trial.x[i], trial.low[i], trial.high[i])
            begin_climbs(climb, ended)
        judge(link, work, trial)
        ended = ascend(climb, turn)
    return best_merit
