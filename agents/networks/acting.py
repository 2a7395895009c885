"""A network's weights, and playing with them."""

import hashlib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from agents.networks.structured import StructuredPPOPolicy, StructuredSACPolicy
from farenv.errors import InputError
from farenv.model.arrays import Array

_KEPT_ACTORS = 16
_actors: dict[tuple[str | None, ...], "Actor"] = {}


def policy_class(algorithm: str, architecture: str | None, layout: Any) -> tuple[Any, dict[str, Any]]:
    """The class of the SB3 policy, and its keyword arguments."""
    if architecture is not None:
        settings = {"layout": layout, "architecture": architecture}
        return StructuredPPOPolicy if algorithm == "ppo" else StructuredSACPolicy, settings
    if algorithm == "ppo":
        return ActorCriticPolicy, {"net_arch": [128, 128], "log_std_init": -2.0}
    return SACPolicy, {"net_arch": [256, 256]}


@dataclass(frozen=True, eq=False)
class Network:
    """Weights, and what it takes to act with them; without an architecture they are those of SB3's MLP."""

    algorithm: str
    architecture: str | None
    weights: Mapping[str, Array]

    @classmethod
    def of(cls, policy: BasePolicy) -> "Network":
        """A copy of an SB3 policy's present network."""
        algorithm = "sac" if isinstance(policy, SACPolicy) else "ppo"
        return cls(algorithm, getattr(policy, "architecture", None), get_weights(policy))

    def fingerprint(self) -> str:
        """A hash of the weights."""
        content = b"".join(self.weights[name].tobytes() for name in sorted(self.weights))
        return hashlib.sha256(content).hexdigest()

    def actor(self, layout: Any) -> "Actor":
        """The deterministic map from observations to actions of this layout, on the CPU.

        Building it takes longer than an episode, so the latest few are kept.
        """
        key = self.algorithm, self.architecture, self.fingerprint(), repr(vars(layout))
        if (actor := _actors.get(key)) is None:
            kind, settings = policy_class(self.algorithm, self.architecture, layout)
            with torch.random.fork_rng(devices=[]):  # the discarded first weights must not use a run's seed
                policy = kind(*layout.spaces(), lambda _: 0.0, **settings)
            set_weights(policy, self.weights)
            if len(_actors) >= _KEPT_ACTORS:
                _actors.clear()
            actor = _actors[key] = Actor(policy) if self.architecture is None else _StructuredActor(policy)
        return actor


class Actor:
    """From observations to an SB3 policy's most likely actions."""

    def __init__(self, policy: BasePolicy) -> None:
        self.policy = policy

    def __call__(self, observations: Array) -> Array:
        with one_thread():
            return self.policy.predict(observations, deterministic=True)[0]


class _MeanAction(nn.Module):
    def __init__(self, actor: Any, squashed: bool) -> None:
        super().__init__()
        self.tokeniser, self.network, self.squashed = actor.tokeniser, actor.network, squashed

    def forward(self, observations: Tensor) -> Tensor:
        mean: Tensor = self.network.gaussian(self.tokeniser(observations))[0]
        return mean.tanh() if self.squashed else mean.clamp(-1, 1)


class _StructuredActor(Actor):
    """The same actions from weights that never change, without SB3's distribution and critic.

    On one observation, nearly all of the time goes to Python's calls of small operations. So the
    first such call records the operations, and later ones replay them inside torch.
    """

    def __init__(self, policy: BasePolicy) -> None:
        super().__init__(policy)
        self._mean = _MeanAction(getattr(policy, "actor", policy), policy.squash_output).eval()
        self._traced: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.policy,)  # a traced module cannot be pickled

    def __call__(self, observations: Array) -> Array:
        batch = torch.from_numpy(np.array(observations, np.float32, ndmin=2))
        with one_thread(), torch.inference_mode():
            actions: Array = (self._replay(batch) if len(batch) == 1 else self._mean(batch)).numpy()
        if self.policy.squash_output:
            actions = self.policy.unscale_action(actions)
        return actions[0] if np.ndim(observations) == 1 else actions

    def _replay(self, observation: Tensor) -> Any:
        if self._traced is None:
            with warnings.catch_warnings(action="ignore"):  # that sizes are recorded as constants
                self._traced = torch.jit.freeze(torch.jit.trace(self._mean, observation, check_trace=False))
        with torch.jit.optimized_execution(False):  # fused operations would round differently
            return self._traced(observation)


def get_weights(policy: BasePolicy) -> dict[str, Array]:
    """A copy of all weights, the critics' too."""
    return {name: tensor.cpu().numpy().copy() for name, tensor in policy.state_dict().items()}


def set_weights(policy: BasePolicy, weights: Mapping[str, Array]) -> None:
    """The inverse of `get_weights`."""
    try:
        policy.load_state_dict({name: torch.from_numpy(np.array(array)) for name, array in weights.items()})
    except RuntimeError as error:
        raise InputError(
            f"the stored weights do not fit their network: {str(error).splitlines()[-1].strip()[:200]}"
        ) from None


@contextmanager
def one_thread() -> Iterator[None]:
    """Small networks run fastest on one thread, and then repeat to the bit on any core count."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
