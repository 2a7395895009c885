"""One environment step for a batch of episodes: decode the action, then score the design."""

import math
from typing import Any

import numpy as np

from farenv.kernel.algebra import power, scaled
from farenv.kernel.compiling import compiled
from farenv.kernel.observing import observe
from farenv.kernel.propagation import propagate
from farenv.kernel.receivers import OMEGA, given_gradient, given_sinrs, mmse_gradient, mmse_sinrs
from farenv.kernel.records import BEST, HIGH, LOW, NOW, RAW, REACH, WHITENED
from farenv.kernel.spacing import move_arrays
from farenv.model.arrays import Array
from farenv.model.scoring import RATE_TOLERANCE

RAW_COMBINER_MOVE = 0.25


@compiled
def _decode_design(rules: Any, link: Any, limits: Array, action: Array, x: Array, scratch: Array) -> None:
    target, low, high = scratch[0], scratch[1], scratch[2]
    for i in range(len(x)):
        wish = min(max(action[i], -1.0), 1.0)
        low[i], high[i] = limits[LOW, i], limits[HIGH, i]
        if rules.absolute:
            wanted = low[i] + 0.5 * (wish + 1) * (high[i] - low[i])
        else:
            here = min(max(x[i], low[i]), high[i])
            wanted = here + wish * limits[REACH, i]
            low[i], high[i] = max(low[i], here - limits[REACH, i]), min(high[i], here + limits[REACH, i])
        target[i] = min(max(wanted, low[i]), high[i])
    move_arrays(link, x, target, low, high, 0.003)


@compiled
def _decode_combiners(rules: Any, link: Any, action: Array, combiners: Array) -> None:
    for k in range(link.users):
        length = 0.0
        for n in range(link.bs):
            at = link.phase_at + 2 * (k * link.bs + n)
            wish = complex(min(max(action[at], -1.0), 1.0), min(max(action[at + 1], -1.0), 1.0))
            if rules.combiner == RAW and not rules.absolute:
                wish = combiners[n, k] + scaled(wish, RAW_COMBINER_MOVE)
            combiners[n, k] = wish
            length += power(wish)
        if rules.combiner == RAW and length > 0:
            for n in range(link.bs):
                combiners[n, k] = scaled(combiners[n, k], 1 / math.sqrt(length))


@compiled
def _whitened_share(combiners: Array, k: int) -> float:
    """γ / γ_MMSE = |1 + a_1|² / ‖e_1 + a‖², as a is written in a basis that begins with v*."""
    along = power(1 + combiners[0, k])
    length = along
    for n in range(1, len(combiners)):
        length += power(combiners[n, k])
    return along / length if length > 0 else 0.0


@compiled
def _score(
    rules: Any, link: Any, users: Array, x: Array, combiners: Array, state: Any, w: Array, gradient: Array
) -> None:
    """Set the state's EE, score and feasibility, and the score's gradient in nat/s/Hz per unit of x."""
    if rules.combiner == RAW:
        for n in range(link.bs):
            for k in range(link.users):
                w[OMEGA, n, k] = combiners[n, k]
        given_sinrs(link, users, w)
    else:
        mmse_sinrs(link, users, w)
    thrift = link.circuit_power_w / link.total_power_w
    sum_rate, shortfall = 0.0, 0.0
    state.feasible = 1
    for k in range(link.users):
        user = users[k]
        share = _whitened_share(combiners, k) if rules.combiner == WHITENED else 1.0
        user.rate = math.log1p(share * user.sinr)
        sum_rate += user.rate
        by_rate = thrift
        if user.rate < user.min_rate * (1 - RATE_TOLERANCE):
            state.feasible = 0
            shortfall += 1 - user.rate / user.min_rate
            by_rate += rules.rate_penalty / user.min_rate
        user.slope = by_rate * share / (1 + share * user.sinr)
    state.ee = sum_rate * thrift
    state.score = state.ee - rules.rate_penalty * shortfall
    if rules.guided and rules.combiner == RAW:
        given_gradient(link, users, x, w, -state.ee / link.total_power_w, gradient)
    elif rules.guided:
        mmse_gradient(link, users, x, w, -state.ee / link.total_power_w, gradient)


@compiled
def advance(
    rule_array: Array,
    limits: Array,
    links: Array,
    users: Array,
    nlos: Array,
    xs: Array,
    combiners: Array,
    states: Array,
    memory: Array,
    w: Array,
    actions: Array,
    observations: Array,
) -> None:
    """Step every episode. One whose step count is -1 is new: it is scored where it stands."""
    rules = rule_array[0]
    scratch = np.zeros((5, xs.shape[2]))
    gradient, before = scratch[3], scratch[4]
    for row in range(len(links)):
        link, state, x, held = links[row], states[row], xs[row, NOW], combiners[row, NOW]
        own_users = users[row]
        for i in range(len(x)):
            before[i] = x[i]
        fresh = state.step < 0
        if not fresh:
            _decode_design(rules, link, limits, actions[row], x, scratch)
            if actions.shape[1] > len(x):
                _decode_combiners(rules, link, actions[row], held)
        score_before = state.score
        propagate(link, own_users, nlos[row], x, w)
        _score(rules, link, own_users, x, held, state, w, gradient)
        state.step += 1
        state.reward = 0.0 if fresh else state.score - score_before
        better = (state.feasible, state.score) > (state.best_feasible, state.best_score)
        if fresh or better:
            state.best_feasible, state.best_score = state.feasible, state.score
            for i in range(len(x)):
                xs[row, BEST, i] = x[i]
            for n in range(link.bs):
                for k in range(link.users):
                    combiners[row, BEST, n, k] = held[n, k]
        observe(
            rules,
            limits,
            link,
            own_users,
            x,
            before,
            gradient,
            held,
            state,
            memory[row],
            w,
            observations[row],
        )
