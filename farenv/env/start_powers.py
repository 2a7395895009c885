"""The powers at which an episode of `FluidRelay-v1` begins."""

from collections.abc import Callable

import numpy as np

from farenv.model.arrays import Array
from farenv.model.channel import direct_path_gains, user_path_gains
from farenv.model.draws import Draws
from farenv.model.objectives import Utility
from farenv.model.parts import design_parts
from farenv.model.paths import user_hop
from farenv.model.scenario import Scenario

# In ln p: the scan's stride and depth below the largest limit, and how much less a quiet user asks for.
_STRIDE, _DEPTH, _QUIET = 1.0, 30.0, 16.0
_WORTHWHILE = 1e-3
# From design vectors [B, n] to their scores [B], whether they are feasible [B], and the vectors played.
Judge = Callable[[Array], tuple[Array, Array, Array]]


def quiet_users(scenario: Scenario, draws: Draws, x: Array) -> Array:
    """Which users should only meet their minimum rates, [B, K], when they outnumber the S streams.

    Any receiver has Σ γ/(1+γ) < S. The strongest users get a stream each, for as long as the minimum
    rates of the others fit into the streams that are left.
    """
    hop, streams = user_hop(scenario, draws), scenario.streams
    fading = np.sum(np.abs(hop.gains) ** 2, axis=2) + np.mean(np.abs(hop.frozen) ** 2, axis=1)
    if scenario.has_relay:
        origin_m = x[:, None, design_parts(scenario)["relay_in_origin_m"].at]
        strengths = scenario.max_powers_w * user_path_gains(scenario, draws, origin_m) * fading
    else:
        strengths = scenario.max_powers_w * direct_path_gains(scenario, draws) * fading
    order = np.argsort(-strengths, axis=1, kind="stable")
    shares = (scenario.min_sinrs / (1 + scenario.min_sinrs))[order]
    others = shares.sum(axis=1, keepdims=True) - shares.cumsum(axis=1)
    served = np.sum(others <= streams - 1 - np.arange(scenario.num_users) + 1e-12, axis=1, keepdims=True)
    return np.asarray(np.argsort(order, axis=1) >= np.maximum(served, 1))


def best_start(scenario: Scenario, draws: Draws, x: Array, judge: Judge) -> Array:
    """The vectors x [B, n] with better log powers to ask for, if a scan finds them.

    The scan lowers one power, common to all users, for as long as the score does not fall. If the users
    outnumber the streams, it does so once more with only the strongest at that power.
    """
    if scenario.goal.utility == Utility.MINIMUM:  # the power control finds the best by itself
        return x
    powers, limits_w = design_parts(scenario).powers, np.maximum(scenario.max_powers_w, 1e-100)
    headroom = np.log(limits_w.max() / limits_w)
    patterns = [np.zeros((len(x), scenario.num_users))]
    if scenario.num_users > scenario.streams:
        patterns.append(_QUIET * quiet_users(scenario, draws, x))
    best, trial = x.copy(), x.copy()
    judged = best_score, best_feasible, _ = judge(x)
    for quiet in patterns:
        level, last_score, going = np.zeros((len(x), 1)), np.full(len(x), -np.inf), np.ones(len(x), bool)
        while going.any():
            levels = np.minimum(level + headroom, 0) - quiet
            if not np.array_equal(levels, trial[:, powers]):
                trial[:, powers] = levels
                judged = judge(trial)
            score, feasible, played = judged
            gains = score > best_score + _WORTHWHILE * np.abs(best_score)
            better = going & np.where(feasible == best_feasible, gains, feasible)
            best[better] = trial[better]
            best_score, best_feasible = np.where(better, score, best_score), best_feasible | better & feasible
            # Whatever the power control has backed off need not be scanned.
            level = level - _STRIDE + np.minimum(played[:, powers] - levels, 0).min(axis=1, keepdims=True)
            going &= (score >= last_score) & (level[:, 0] > -_DEPTH)
            level, last_score = np.maximum(level, -_DEPTH), score
    return best
