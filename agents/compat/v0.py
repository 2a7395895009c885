"""Lets a policy of `FluidRelay-v1` act in `FluidRelay-v0`, for programs that were written against v0."""

import numpy as np

from agents.playing import Act
from farenv.env.layout import POWER_RANGE_DB, Layout
from farenv.env.options import EnvOptions
from farenv.kernel.stepping.observing import LIMIT
from farenv.model.arrays import Array
from farenv.model.scenario import Scenario


def _as_v1(scenario: Scenario, observations: Array, old: Layout, new: Layout) -> Array:
    """Guided observations [..., length] of v0 as v1 would show them, with no user boosted."""
    seen = {name: observations[..., where].astype(float) for name, where in old.observation.items()}
    position = seen["position"][..., old.action["power_w"]]
    level_db = (position - 1) * POWER_RANGE_DB[0] / 2
    position[:] = 1 + 2 * level_db / POWER_RANGE_DB[1]
    share = 10 ** (level_db / 10)
    power_w = share * scenario.max_powers_w + 1e-300
    seen |= {
        "link_snr": np.log1p(np.expm1(10 * seen["link_snr"]) * share) / 10,
        "boost": np.zeros(share.shape),
        "amplitude": np.sqrt(share),
        "user_power_share": seen["power_share"] * power_w / power_w.sum(axis=-1, keepdims=True),
        "score": np.clip(seen["score"] / np.maximum(1 - seen["power_share"], 1e-9), -LIMIT, LIMIT),
    }
    return np.concatenate([seen[name] for name in new.observation], axis=-1, dtype=np.float32)


def combiners_by_length(scenario: Scenario) -> dict[int, str]:
    """The `combiner` option of v0 that gives a guided observation of each length; `raw` cannot be served."""
    return {
        Layout(scenario, EnvOptions(combiner=name)).observation_size: name for name in ("mmse", "whitened")
    }


def actor_for_v0(scenario: Scenario, act: Act, layout: Layout, combiner: str) -> Act:
    """`act`, which plays the guided `layout` of v1, for v0. With `whitened` it answers MMSE."""
    old = Layout(scenario, EnvOptions(combiner=combiner))

    def act_in_v0(observations: Array) -> Array:
        moves = act(_as_v1(scenario, np.asarray(observations), old, layout))
        return np.pad(moves, [(0, 0)] * (moves.ndim - 1) + [(0, old.action_size - old.num_variables)])

    return act_in_v0
