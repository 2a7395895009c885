"""What an agent sees of an episode; docs/environment.md defines each feature."""

import math
from typing import Any

from farenv.kernel.algebra import power, scaled
from farenv.kernel.compiling import compiled
from farenv.kernel.floors import FLOOR_FEATURES, observe_floors
from farenv.kernel.receivers import D_OMEGA
from farenv.kernel.records import HIGH, LOW, MMSE, RAW, REACH
from farenv.kernel.spacing import array_span
from farenv.model.arrays import Array

LIMIT = 5.0
# Each of these has one number for every entry of x. Only `guided` goes beyond the first.
VARIABLE_FEATURES = (
    "position",
    "gradient",
    "relative_gradient",
    "previous_gradient",
    "mean_gradient",
    "last_move",
    "mean_move",
    "crowding",
)
POSITION, GRADIENT, RELATIVE, PREVIOUS, MEAN_GRADIENT, LAST_MOVE, MEAN_MOVE, CROWDING = range(8)
USER_FEATURES = ("rate", "rate_margin", "link_snr")
EPISODE_FEATURES = ("time_left", "score", "last_reward", "gap_to_best", "feasible", "load", "power_share")
KEPT_GRADIENT, KEPT_MEAN, KEPT_SQUARE, KEPT_MOVE = range(4)
MEMORY_ROWS = 4
DECAY = 0.8


@compiled
def _squash(value: float, unit: float) -> float:
    """Odd, linear well below `unit` and logarithmic above it: asinh(value / unit) / 4."""
    size = abs(value) / unit
    return math.copysign(min(0.25 * math.log(size + math.sqrt(size * size + 1)), LIMIT), value)


@compiled
def _guide(
    link: Any, limits: Array, x: Array, before: Array, gradient: Array, memory: Array, out: Array
) -> None:
    """Gradient and memory features. The (x, z) of an antenna or reference point share one scale."""
    n, end = len(x), 0
    while end < n:
        first, end = end, end + (2 if end < link.power_at else 1)
        reach, square = limits[REACH, first], 1e-30
        for i in range(first, end):
            square += (gradient[i] * reach) ** 2
        kept = memory[KEPT_SQUARE, first]
        memory[KEPT_SQUARE, first] = DECAY * kept + (1 - DECAY) * square if kept > 0 else square
        relative, per_reach = 1 / math.sqrt(memory[KEPT_SQUARE, first]), 1 / reach
        length = math.sqrt(square)
        squashed = _squash(length, 0.1) / length
        for i in range(first, end):
            slope = gradient[i] * reach
            move = min(max((x[i] - before[i]) * per_reach, -LIMIT), LIMIT)
            mean_slope = DECAY * memory[KEPT_MEAN, i] + (1 - DECAY) * slope
            mean_move = DECAY * memory[KEPT_MOVE, i] + (1 - DECAY) * move
            near_low = max(1 - max(x[i] - limits[LOW, i], 0.0) * per_reach, 0.0)
            near_high = max(1 - max(limits[HIGH, i] - x[i], 0.0) * per_reach, 0.0)
            out[GRADIENT, i] = slope * squashed
            out[RELATIVE, i] = slope * relative
            out[PREVIOUS, i] = memory[KEPT_GRADIENT, i] * relative
            out[MEAN_GRADIENT, i] = mean_slope * relative
            out[LAST_MOVE, i] = move
            out[MEAN_MOVE, i] = mean_move
            out[CROWDING, i] = near_low - near_high
            memory[KEPT_GRADIENT, i], memory[KEPT_MEAN, i], memory[KEPT_MOVE, i] = (
                slope,
                mean_slope,
                mean_move,
            )


@compiled
def _add_neighbours(link: Any, limits: Array, x: Array, out: Array) -> None:
    """Add to `crowding` a push from each antenna that one move could bring too close."""
    offset = CROWDING * len(x)
    for array in range(3):
        at, count = array_span(link, array)
        near_m = link.min_spacing_m + limits[REACH, at]
        for i in range(at, at + 2 * count, 2):
            for j in range(at, i, 2):
                dx, dz = x[i] - x[j], x[i + 1] - x[j + 1]
                if 0 < dx * dx + dz * dz < near_m * near_m:
                    gap_m = math.sqrt(dx * dx + dz * dz)
                    strength = (near_m - gap_m) / (limits[REACH, at] * gap_m)
                    out[offset + i] += strength * dx
                    out[offset + i + 1] += strength * dz
                    out[offset + j] -= strength * dx
                    out[offset + j + 1] -= strength * dz
    for i in range(offset, offset + len(x)):
        out[i] = min(max(out[i], -LIMIT), LIMIT)


@compiled
def _observe_combiners(rules: Any, link: Any, combiners: Array, w: Array, out: Array, at: int) -> int:
    size = 2 * link.users * link.bs
    with_gradient = rules.guided and rules.combiner == RAW
    for k in range(link.users):
        length = 1e-30
        if with_gradient:
            for n in range(link.bs):
                length += power(w[D_OMEGA, n, k])
            length = math.sqrt(length)
        for n in range(link.bs):
            out[at], out[at + 1] = combiners[n, k].real, combiners[n, k].imag
            if with_gradient:
                slope = scaled(w[D_OMEGA, n, k], _squash(length, 0.1) / length)
                out[at + size], out[at + size + 1] = slope.real, slope.imag
            at += 2
    return at + size if with_gradient else at


@compiled
def observe(
    rules: Any,
    limits: Array,
    link: Any,
    users: Array,
    x: Array,
    before: Array,
    gradient: Array,
    combiners: Array,
    state: Any,
    memory: Array,
    w: Array,
    out: Array,
) -> None:
    """Write variable, user, combiner and episode features; a `channel` tail is left as it is."""
    at = len(x)
    for i in range(at):
        span = limits[HIGH, i] - limits[LOW, i]
        out[i] = max(2 * (x[i] - limits[LOW, i]) / span - 1, -1.0) if span > 0 else 0.0
    if rules.guided:
        _guide(link, limits, x, before, gradient, memory, out[: len(VARIABLE_FEATURES) * at].reshape(-1, at))
        _add_neighbours(link, limits, x, out)
        at *= len(VARIABLE_FEATURES)

    for k in range(link.users):
        user = users[k]
        surplus = user.rate / user.min_rate if user.min_rate > 0 else math.inf
        snr = user.amplitude**2 / (link.noise_w + link.relay_noise_w)
        out[at + k] = min(0.1 * user.rate, LIMIT)
        out[at + link.users + k] = _squash(min(math.log(surplus + 1e-9), 6.0), 0.05)
        out[at + 2 * link.users + k] = min(0.1 * math.log(1 + snr), LIMIT)
    at += len(USER_FEATURES) * link.users
    if rules.guided:
        floors = out[at : at + len(FLOOR_FEATURES) * link.users].reshape(-1, link.users)
        observe_floors(link, users, x[link.power_at :], floors)
        at += floors.size
    if rules.combiner != MMSE:
        at = _observe_combiners(rules, link, combiners, w, out, at)

    streams = min(link.users, link.relay_in, link.relay_out, link.bs)
    out[at] = 1 - state.step / rules.horizon
    out[at + 1] = min(max(0.2 * state.score / streams, -LIMIT), LIMIT)
    out[at + 2] = _squash(state.reward, 0.05)
    out[at + 3] = _squash(state.score - state.best_score, 0.05)
    out[at + 4] = state.feasible
    out[at + 5] = 1 - streams / link.users
    out[at + 6] = 1 - link.circuit_power_w / link.total_power_w
