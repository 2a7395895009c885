"""Lets the guided network of `FluidRelay-v1` act in `FluidRelay-v0`, for programs written against v0.

Such a program names no environment, so v0's observations are known by their length.
"""

import logging
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.policies import BasePolicy

from agents.compat.files import FIRST_SHIPPED_POLICY
from agents.networks.acting import Network
from agents.networks.structured import StructuredPPOPolicy, StructuredSACPolicy
from agents.playing import Act
from agents.tensor_files import read_tensors
from farenv.env.layout import POWER_RANGE_DB, Layout
from farenv.env.options import COMBINERS, EnvOptions
from farenv.errors import InputError
from farenv.kernel.stepping.observing import LIMIT
from farenv.model.arrays import Array
from farenv.model.scenario import Scenario

_warn_once = cache(logging.getLogger(__name__).warning)


def serves(network: Network) -> bool:
    """Whether the network needs this module to act in v0, and can."""
    return network.architecture == "guided"


class Translator:
    """Between the guided observations and the actions of v0, and those of v1's `layout`. Zips pickle it."""

    def __init__(self, scenario: Scenario, layout: Layout) -> None:
        self.layout, self.max_powers_w = layout, np.array(scenario.max_powers_w)
        old = [Layout(scenario, EnvOptions(combiner=name)) for name in COMBINERS[0]]
        self.old_layouts = {(each.observation_size,): each for each in old}

    def old_layout(self, observations: Any) -> Layout | None:
        """The layout of these observations, if they are v0's."""
        old = None if isinstance(observations, tuple) else self.old_layouts.get(np.shape(observations)[-1:])
        if old is None or old.observation_size == self.layout.observation_size:
            return None
        if "combiner_gradient" in old.observation:
            raise InputError("this policy sets no raw combiners; train one with --combiner raw")
        return old

    def act(self, act_in_v1: Act, observations: Array, old: Layout) -> Array:
        """The actions of v0. Those for `whitened` combiners are zero, which means MMSE."""
        _warn_once("this policy was trained in FluidRelay-v1; in v0 it misses tight minimum rates")
        moves = act_in_v1(self._as_v1(np.asarray(observations), old))
        return np.pad(moves, [(0, 0)] * (moves.ndim - 1) + [(0, old.action_size - old.num_variables)])

    def _as_v1(self, observations: Array, old: Layout) -> Array:
        """Observations [..., length] of v0 as v1 would show them, with no user boosted."""
        seen = {name: observations[..., where].astype(float) for name, where in old.observation.items()}
        self.layout.shift_positions(seen["position"])
        position = seen["position"][..., old.action["power_w"]]
        power_db = (position - 1) * POWER_RANGE_DB[0] / 2
        position[:] = 1 + 2 * power_db / POWER_RANGE_DB[1]
        share = 10 ** (power_db / 10)
        power_w = share * self.max_powers_w + 1e-300
        seen |= {
            "link_snr": np.log1p(np.expm1(10 * seen["link_snr"]) * share) / 10,
            "boost": np.zeros(share.shape),
            "amplitude": np.sqrt(share),
            "user_power_share": seen["power_share"] * power_w / power_w.sum(axis=-1, keepdims=True),
            "score": np.clip(seen["score"] / np.maximum(1 - seen["power_share"], 1e-9), -LIMIT, LIMIT),
        }
        return np.concatenate([seen[name] for name in self.layout.observation], axis=-1, dtype=np.float32)


@cache
def _stand_in(path: Path) -> Network:
    _warn_once("in FluidRelay-v0 the shipped policy of the first release acts")
    description, weights = read_tensors(path, "policy")
    return Network(description["algorithm"], "guided-v0", weights)


def also_in_v0(act: Act, scenario: Scenario, layout: Layout, stand_in: Path | None) -> Act:
    """`act` for v1's observations. For v0's it is translated, or the policy in the file `stand_in` acts."""
    translator = Translator(scenario, layout)

    def act_in_either(observations: Array) -> Array:
        if (old := translator.old_layout(observations)) is None:
            return act(observations)
        if stand_in is None:
            return translator.act(act, observations, old)
        return _stand_in(stand_in).actor(old)(observations)

    return act_in_either


class _PredictsInV0(BasePolicy):
    """An exported policy with v1's spaces, whose `predict` also takes v0's observations.

    Args:
        translator: That of the run's scenario.
        shipped_weights: The shipped policy's fingerprint, if that was exported. Until it is trained
            further, the first release's shipped policy acts for it in v0.
    """

    def __init__(
        self, *args: Any, translator: Translator, shipped_weights: str | None, **kwargs: Any
    ) -> None:
        self.translator, self.shipped_weights = translator, shipped_weights
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"translator": self.translator, "shipped_weights": self.shipped_weights}
        return super()._get_constructor_parameters() | own

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        predict = super().predict
        if (old := self.translator.old_layout(observation)) is None:
            return predict(observation, state, episode_start, deterministic)
        if self.shipped_weights and self.shipped_weights == Network.of(self).fingerprint():
            predict = _stand_in(FIRST_SHIPPED_POLICY).actor(old).policy.predict
            return predict(observation, state, episode_start, deterministic)
        actions = self.translator.act(
            lambda seen: predict(seen, deterministic=deterministic)[0], observation, old
        )
        return actions, state


class ExportedPPOPolicy(_PredictsInV0, StructuredPPOPolicy):
    """PPO's structured policy in a zip."""


class ExportedSACPolicy(_PredictsInV0, StructuredSACPolicy):
    """SAC's structured policy in a zip."""


def predict_in_v0_once_loaded(model: Any, scenario: Scenario, is_shipped: bool) -> None:
    """Make the zip that the model is about to save name a policy class that serves v0 too."""
    network = Network.of(model.policy)
    model.policy_class = ExportedPPOPolicy if network.algorithm == "ppo" else ExportedSACPolicy
    model.policy_kwargs |= {
        "translator": Translator(scenario, model.policy.layout),
        "shipped_weights": network.fingerprint() if is_shipped else None,
    }
