"""One environment step for a batch of episodes: decode the action, then score the design."""

from farenv.kernel.lanes.compiling import compiled, inner
from farenv.kernel.lanes.functions import (
    clip,
    conj,
    log,
    log1p,
    maximum,
    minimum,
    no_lanes,
    pair,
    part,
    points,
    power,
    sqrt,
    tiny,
    where,
    zero,
)
from farenv.kernel.lanes.rows import read_rows, write_rows
from farenv.kernel.lanes.values import Points, Real
from farenv.kernel.physics.link import Link, Work
from farenv.kernel.physics.objective import NOTHING, rate_utility
from farenv.kernel.physics.propagation import propagate
from farenv.kernel.physics.receivers import given_gradient, given_sinrs, mmse_gradient, mmse_sinrs
from farenv.kernel.physics.spacing import SWEEPS, array_span, space_array
from farenv.kernel.stepping.episode import MMSE, RAW, REPORT_USERS_AT, WHITENED, Episode, Step
from farenv.kernel.stepping.observing import observe
from farenv.kernel.stepping.power_control import follow_floors, hold_floors
from farenv.model.arrays import Array

RAW_COMBINER_MOVE = 0.25


@inner
def _decode_design(link: Link, step: Step, episode: Episode) -> None:
    x, move = episode.x, step.move
    for i in range(len(x)):
        wish, low, high = clip(step.action[i], -1.0, 1.0), step.low[i], step.high[i]
        if step.absolute:
            wanted = low + 0.5 * (wish + 1.0) * (high - low)
        else:
            here = clip(x[i], low, high)
            wanted = here + wish * step.reach[i]
            low, high = maximum(low, here - step.reach[i]), minimum(high, here + step.reach[i])
        low, high = where(step.movable[i] > 0.0, low, x[i]), where(step.movable[i] > 0.0, high, x[i])
        move.target[i], move.low[i], move.high[i] = clip(wanted, low, high), low, high
    for array in range(link.arrays):
        at, count = array_span(link, array)
        space_array(x, move, at, count, link.min_spacing_m, 0.003, SWEEPS)
    for i in range(len(x)):
        x[i] = move.target[i]


@inner
def _decode_combiners(link: Link, step: Step, episode: Episode) -> None:
    for k in range(link.users):
        combiner = points(episode.combiners, 2 * k * link.bs, link.bs)
        wishes = points(step.action, link.phase_at + 2 * k * link.bs, link.bs)
        square = zero(link)
        for n in range(link.bs):
            wish = pair(clip(wishes[n].real, -1.0, 1.0), clip(wishes[n].imag, -1.0, 1.0))
            combiner[n] = (
                combiner[n] + wish * RAW_COMBINER_MOVE if step.combiner == RAW and not step.absolute else wish
            )
            square += power(combiner[n])
        for n in range(link.bs if step.combiner == RAW else 0):
            combiner[n] *= where(square > 0.0, 1.0 / sqrt(square), 1.0)


@inner
def _whitened_share(offset: Points) -> Real:
    """γ / γ_MMSE = |1 + a_1|² / ‖e_1 + a‖², as a is written in a basis that begins with v*."""
    along = square = power(offset[0] + 1.0)
    for n in range(1, len(offset)):
        square += power(offset[n])
    return where(square > 0.0, along / square, 0.0)


@inner
def _score(link: Link, work: Work, step: Step, episode: Episode) -> None:
    """Set the rates, value, score, feasibility and `step.unit`, and `work.by_sinr` for the score."""
    for k in range(link.users):
        share = zero(link) + 1.0
        if step.combiner == WHITENED:
            share = _whitened_share(points(episode.combiners, 2 * k * link.bs, link.bs))
        work.rates[k] = log1p(share * work.sinr[k])
        work.by_sinr[k] = share / (1.0 + share * work.sinr[k])  # so far, of the user's rate
    utility = rate_utility(link, work)
    if link.utility == NOTHING:  # the power alone counts, and in decibels
        limit_w = tiny(link)
        for k in range(1 if link.shares_power else link.users):
            limit_w += link.max_power_w[k]
        episode.objective = log(limit_w / work.cost_w)
        step.rate_worth = streams_used = zero(link) + 1.0
    else:
        step.rate_worth, streams_used = link.fixed_cost_w / work.cost_w, tiny(link)
        episode.objective = utility * step.rate_worth
    penalty = step.rate_penalty * (step.rate_worth if step.version else zero(link) + 1.0)
    shortfall, missed = zero(link), no_lanes(link)
    for k in range(link.users):
        below, per_minimum = (
            work.rates[k] < link.min_rate[k] * (1 - step.rate_tolerance),
            1.0 / link.min_rate[k],
        )
        streams_used += work.by_rate[k] * work.sinr[k] / (1.0 + work.sinr[k])
        shortfall += where(below, 1.0 - work.rates[k] * per_minimum, 0.0)
        missed |= below
        work.by_sinr[k] *= work.by_rate[k] * step.rate_worth + where(below, penalty * per_minimum, 0.0)
    episode.feasible = where(missed, 0.0, 1.0)
    episode.score = episode.objective - penalty * shortfall
    step.unit = step.rate_worth * streams_used / link.streams if step.version else zero(link) + 1.0


@inner
def _play(link: Link, work: Work, step: Step, episode: Episode, fresh: bool) -> bool:
    """Set the design and its SINRs. Returns whether the power control has acted."""
    x, design = episode.x, episode.design
    for i in range(len(x)):
        if fresh or i < link.power_at or not step.holds_floors:
            design[i] = x[i]
        else:  # a controlled power is sought from where it was
            design[i] = where(abs(design[i] - step.before[i]) > 0.0, design[i], x[i])
    propagate(link, work, design)
    if step.combiner == RAW:
        for k in range(link.users):
            for n in range(link.bs):
                work.combiners[k, n] = conj(points(episode.combiners, 2 * k * link.bs, link.bs)[n])
        given_sinrs(link, work)
        return False
    mmse_sinrs(link, work)
    if not step.holds_floors:
        return False
    return hold_floors(link, work, step.control, part(x, link.power_at, link.users), design)


@inner
def _differentiate(link: Link, work: Work, step: Step, episode: Episode, controlled: bool) -> None:
    """Set the score's gradient in `step.unit`, by what the actions move."""
    by_log_cost = episode.score if step.version else episode.objective
    by_power_w = (
        -(zero(link) + 1.0 if link.utility == NOTHING else by_log_cost) * link.power_price / work.cost_w
    )
    if controlled:
        follow_floors(link, work, step.control, by_power_w)
    if step.combiner == RAW:
        given_gradient(link, work, episode.design, by_power_w, step.gradient)
    else:
        mmse_gradient(link, work, episode.design, by_power_w, step.gradient)
    for k in range(link.users if controlled else 0):
        at = link.power_at + k
        step.gradient[at] = where(step.control.boosted[k] > 0.0, step.control.outputs[k], step.gradient[at])
    per_unit = 1.0 / step.unit
    for i in range(len(step.gradient)):
        step.gradient[i] *= step.movable[i] * per_unit


@inner
def _record(link: Link, work: Work, step: Step, episode: Episode, fresh: bool) -> None:
    """Keep the best design, feasible ones first, and write the report."""
    as_feasible = episode.feasible >= episode.best_feasible
    better = (episode.feasible > episode.best_feasible) | (as_feasible & (episode.score > episode.best_score))
    better = ~no_lanes(link) if fresh else better
    episode.best_feasible = where(better, episode.feasible, episode.best_feasible)
    episode.best_score = where(better, episode.score, episode.best_score)
    for i in range(len(episode.x)):
        episode.best_x[i] = where(better, episode.design[i], episode.best_x[i])
    for i in range(len(episode.combiners)):
        episode.best_combiners[i] = where(better, episode.combiners[i], episode.best_combiners[i])
    report, sum_rate = step.report, zero(link)
    for k in range(link.users):
        sum_rate += work.rates[k]
        report[REPORT_USERS_AT + k] = work.rates[k]
        report[REPORT_USERS_AT + link.users + k] = work.power_w[k]
    report[0] = sum_rate * (link.circuit_power_w / work.total_power_w)
    report[1], report[2], report[3] = episode.score, episode.reward, episode.feasible
    report[4], report[5], report[6] = work.total_power_w, sum_rate, episode.objective


@compiled
def advance(
    links: Array,
    works: Array,
    steps: Array,
    episodes: Array,
    actions: Array,
    observations: Array,
    reports: Array,
) -> None:
    """Step every episode by its row of `actions`. With none they are new, and scored where they stand."""
    work, step, fresh = Work(works, 0), Step(steps, 0), len(actions) == 0
    for block in range(len(links)):
        link, episode = Link(links, block), Episode(episodes, block)
        for i in range(len(episode.x)):
            step.before[i] = episode.x[i]
        if step.follows and not fresh:
            read_rows(episode.x, actions, block)
        elif not fresh:
            read_rows(step.action, actions, block)
            _decode_design(link, step, episode)
            if step.combiner != MMSE:
                _decode_combiners(link, step, episode)
            episode.steps_taken += 1.0

        controlled, score_before = _play(link, work, step, episode, fresh), episode.score
        _score(link, work, step, episode)
        episode.reward = episode.score - (episode.score if fresh else score_before)
        if step.guided:
            _differentiate(link, work, step, episode, controlled)

        _record(link, work, step, episode, fresh)
        observe(link, work, step, episode)
        write_rows(step.observation, observations, block)
        write_rows(step.report, reports, block)
