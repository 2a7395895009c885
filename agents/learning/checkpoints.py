"""Everything that a model needs to go on learning, as plain arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC

from agents.learning.models import Model
from agents.networks.acting import get_weights, set_weights
from agents.tensor_files import under_prefix, with_prefix
from farenv.model.arrays import Array

_REPLAY_FIELDS = ("observations", "next_observations", "actions", "rewards", "dones")


def _optimisers(model: Model) -> list[torch.optim.Optimizer]:
    if isinstance(model, SAC):
        return [model.actor.optimizer, model.critic.optimizer]
    return [model.policy.optimizer]


def go_back(model: Model, weights: Mapping[str, Array]) -> None:
    """Take up earlier weights, and forget the optimisers' moments, which led away from them."""
    set_weights(model.policy, weights)
    for optimiser in _optimisers(model):
        optimiser.state.clear()


def has_diverged(model: Model) -> bool:
    """Whether a weight has become NaN or infinite."""
    return not all(weights.isfinite().all() for weights in model.policy.parameters())


def capture(model: Model) -> dict[str, Array]:
    """Weights, optimiser moments, the step count and SAC's replay buffer."""
    arrays = with_prefix("weights", get_weights(model.policy))
    arrays["counters"] = np.array([model.num_timesteps])
    for number, optimiser in enumerate(_optimisers(model)):
        for index, moments in optimiser.state_dict()["state"].items():
            arrays |= with_prefix(
                f"optimiser{number}/{index}", {k: v.cpu().numpy() for k, v in moments.items()}
            )
    if isinstance(model, SAC) and (replay := model.replay_buffer) is not None:
        arrays |= with_prefix(
            "replay", {name: getattr(replay, name)[: replay.size()] for name in _REPLAY_FIELDS}
        )
        arrays["replay_place"] = np.array([replay.pos, replay.full])
    return arrays


def restore(model: Model, arrays: Mapping[str, Array]) -> None:
    """The inverse of `capture`."""
    set_weights(model.policy, under_prefix("weights", arrays))
    model.num_timesteps = int(arrays["counters"][0])
    for number, optimiser in enumerate(_optimisers(model)):
        saved: dict[str, Any] = optimiser.state_dict() | {"state": {}}
        for name, array in under_prefix(f"optimiser{number}", arrays).items():
            index, moment = name.split("/")
            saved["state"].setdefault(int(index), {})[moment] = torch.tensor(array)
        optimiser.load_state_dict(saved)
    if isinstance(model, SAC) and (replay := model.replay_buffer) is not None:
        for name, array in under_prefix("replay", arrays).items():
            getattr(replay, name)[: len(array)] = array
        replay.pos, replay.full = int(arrays["replay_place"][0]), bool(arrays["replay_place"][1])
