"""What an agent sees of an episode; docs/environment.md defines each feature."""

from farenv.kernel.lanes.algebra import product
from farenv.kernel.lanes.compiling import inner, traced
from farenv.kernel.lanes.functions import (
    adjoint,
    clip,
    conj,
    exp,
    lanes_of,
    log,
    maximum,
    minimum,
    part,
    points,
    power,
    sqrt,
    where,
    zero,
)
from farenv.kernel.lanes.values import Real, Reals
from farenv.kernel.physics.link import Link, Work
from farenv.kernel.physics.spacing import array_span
from farenv.kernel.stepping.episode import MMSE, RAW, Episode, Step
from farenv.kernel.stepping.floors import FLOOR_FEATURES, observe_floors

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
POWER_FEATURES = ("boost", "amplitude", "user_power_share")  # FluidRelay-v1 has them for the floor features
EPISODE_FEATURES = ("time_left", "score", "last_reward", "gap_to_best", "feasible", "load", "power_share")
DECAY = 0.8
GRADIENT_UNIT = 0.1
_NUM_VARIABLE_FEATURES, _NUM_USER_FEATURES, _NUM_FLOOR_FEATURES = map(
    len, (VARIABLE_FEATURES, USER_FEATURES, FLOOR_FEATURES)
)


@traced
def _squash(value: Real, unit: float) -> Real:
    """Odd, linear well below `unit` and logarithmic above it: asinh(value / unit) / 4."""
    size = abs(value) * (1.0 / Real.spread(value, unit))
    squashed = minimum(0.25 * log(size + sqrt(size * size + 1.0)), LIMIT)
    return where(value < 0.0, -squashed, squashed)


@inner
def _guide(link: Link, step: Step, episode: Episode) -> None:
    """Gradient and memory features. The (x, z) of an antenna or reference point share one scale."""
    x, out, n, end = episode.x, step.observation, len(episode.x), 0
    while end < n:
        first, end = end, end + (2 if end < link.power_at else 1)
        reach = step.reach[first]
        square = zero(link) + 1e-30
        for i in range(first, end):
            square += (step.gradient[i] * reach) * (step.gradient[i] * reach)
        kept = episode.mean_square[first]
        episode.mean_square[first] = where(kept > 0.0, DECAY * kept + (1 - DECAY) * square, square)
        relative, per_reach, length = 1.0 / sqrt(episode.mean_square[first]), 1.0 / reach, sqrt(square)
        squashed = _squash(length, GRADIENT_UNIT) / length
        for i in range(first, end):
            slope, move = step.gradient[i] * reach, clip((x[i] - step.before[i]) * per_reach, -LIMIT, LIMIT)
            episode.mean_gradient[i] = DECAY * episode.mean_gradient[i] + (1 - DECAY) * slope
            episode.mean_move[i] = DECAY * episode.mean_move[i] + (1 - DECAY) * move
            near_low = maximum(1.0 - maximum(x[i] - step.low[i], 0.0) * per_reach, 0.0)
            near_high = maximum(1.0 - maximum(step.high[i] - x[i], 0.0) * per_reach, 0.0)
            out[GRADIENT * n + i] = slope * squashed
            out[RELATIVE * n + i] = slope * relative
            out[PREVIOUS * n + i] = episode.last_gradient[i] * relative
            out[MEAN_GRADIENT * n + i] = episode.mean_gradient[i] * relative
            out[LAST_MOVE * n + i] = move
            out[MEAN_MOVE * n + i] = episode.mean_move[i]
            out[CROWDING * n + i] = near_low - near_high
            episode.last_gradient[i] = slope


@inner
def _add_neighbours(link: Link, step: Step, x: Reals, crowding: Reals) -> None:
    """Add to `crowding` a push from each antenna that one move could bring too close."""
    for array in range(link.arrays):
        at, count = array_span(link, array)
        places, pushes, near_m = (
            points(x, at, count),
            points(crowding, at, count),
            link.min_spacing_m + step.reach[at],
        )
        for i in range(count):
            for j in range(i):
                apart_m = places[i] - places[j]
                near = (power(apart_m) > 0.0) & (power(apart_m) < near_m * near_m)
                if lanes_of(near):
                    gap_m = sqrt(power(apart_m))
                    push = apart_m * where(near, (near_m - gap_m) / (step.reach[at] * gap_m), 0.0)
                    pushes[i] += push
                    pushes[j] -= push
    for i in range(len(crowding)):
        crowding[i] = clip(crowding[i], -LIMIT, LIMIT)


@inner
def _observe_combiners(link: Link, work: Work, step: Step, episode: Episode, at: int) -> None:
    for i in range(len(episode.combiners)):
        step.observation[at + i] = episode.combiners[i]
    for k in range(link.users if step.guided and step.combiner == RAW else 0):
        square = zero(link) + 1e-30
        for n in range(link.bs):
            square += power(work.by_combiners[k, n])
        squashed = _squash(sqrt(square), 0.1) / sqrt(square)
        slopes = points(step.observation, at + len(episode.combiners) + 2 * k * link.bs, link.bs)
        for n in range(link.bs):
            slopes[n] = conj(work.by_combiners[k, n]) * squashed


@inner
def _observe_powers(link: Link, work: Work, episode: Episode, out: Reals) -> None:
    """Write `link_snr` as FluidRelay-v1 has it, and the power features after it, to `out` [4, K]."""
    product(work.heard, adjoint(work.user.matrix), adjoint(work.through))
    users, entries = link.users, link.bs * (link.relay_out * link.relay_in if link.has_relay else 1)
    for k in range(users):
        snr, log_power = zero(link), episode.design[link.power_at + k]
        for n in range(link.bs):
            snr += power(work.heard[k, n])
        out[k] = minimum(0.1 * log(1.0 + snr / entries), LIMIT)
        out[users + k] = _squash(log_power - episode.x[link.power_at + k], 0.3)
        out[2 * users + k] = exp(0.5 * log_power)
        out[3 * users + k] = work.power_w[k] / work.total_power_w


@inner
def observe(link: Link, work: Work, step: Step, episode: Episode) -> None:
    """Write the variable, user, combiner and episode features to `step.observation`."""
    x, out, at, users = episode.x, step.observation, len(episode.x), link.users
    for i in range(at):
        span = step.high[i] - step.low[i]
        out[i] = where(span > 0.0, maximum(2.0 * (x[i] - step.low[i]) / span - 1.0, -1.0), 0.0)
    if step.guided:
        _guide(link, step, episode)
        _add_neighbours(link, step, x, part(out, CROWDING * at, at))
        at *= _NUM_VARIABLE_FEATURES

    noise_w = 1.0 / work.bs_gain_per_w + link.relay_noise_w
    for k in range(users):
        margin = where(
            link.min_rate[k] > 0.0, minimum(log(work.rates[k] / link.min_rate[k] + 1e-9), 6.0), 6.0
        )
        snr = work.full_power_amplitude[k] * work.full_power_amplitude[k] / noise_w
        out[at + k] = minimum(0.1 * work.rates[k], LIMIT)
        out[at + users + k] = _squash(margin, 0.05)
        out[at + 2 * users + k] = minimum(0.1 * log(1.0 + snr), LIMIT)
    at += _NUM_USER_FEATURES * users
    if step.version:
        _observe_powers(link, work, episode, part(out, at - users, 4 * users))
    elif step.guided:
        observe_floors(
            link, work, step, part(x, link.power_at, users), part(out, at, _NUM_FLOOR_FEATURES * users)
        )
        at += _NUM_FLOOR_FEATURES * users
    if step.combiner != MMSE:
        _observe_combiners(link, work, step, episode, at)

    at, streams = step.episode_features_at, link.streams
    out[at] = 1.0 - episode.steps_taken / step.horizon
    rate = episode.score / step.rate_worth if step.version else episode.score
    out[at + 1] = clip(0.2 * rate / streams, -LIMIT, LIMIT)
    out[at + 2] = _squash(episode.reward / step.unit, 0.05)
    out[at + 3] = _squash((episode.score - episode.best_score) / step.unit, 0.05)
    out[at + 4] = episode.feasible
    out[at + 5] = 1 - streams / users
    out[at + 6] = 1.0 - link.circuit_power_w / work.total_power_w
