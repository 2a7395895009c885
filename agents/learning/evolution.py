"""Evolution strategies on a structured policy's output layers.

PPO improves a noisy policy by a noisy critic, and in the last, tiny steps that noise decides the
outcome. Here each episode is played without action noise by its own perturbed weights, and is judged
only by what is reported. Perturbations come in opposite pairs on shared draws, and are whitened by
the covariance of the layer's inputs.
"""

from typing import Any

import numpy as np
import torch
from scipy.stats import rankdata
from torch import Tensor

from agents.networks.architectures import ARCHITECTURES
from agents.networks.branches import Head
from agents.networks.structured import StructuredPPOPolicy
from agents.tasks.task import Task
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario

POPULATION = 512
RATE = 1.2
SHARING = 8  # episodes on each draw
_MEASURED = 16  # episodes whose inputs go into a layer's covariance


class _Layer:
    """An output layer, with the running covariance of its inputs.

    `spread` is the change that a perturbation makes to a typical output.
    """

    def __init__(self, head: Head, spread: float) -> None:
        self.head, self.spread = head, spread
        self.covariance: Tensor | None = None
        self._offsets: Tensor | None = None
        self._seen: list[Tensor] = []

    def perturb(self) -> None:
        """Draw new perturbations, one for each episode."""
        values, vectors = torch.linalg.eigh(self.covariance)
        whitener = self.spread * (vectors / ((values + 1e-3 * values.mean()) * len(values)).sqrt()).T
        half = torch.randn(POPULATION // 2, self.head.out_features, len(values), device=values.device)
        self._offsets = torch.stack([half, -half], dim=1).flatten(0, 1) @ whitener

    def __call__(self, inputs: Tensor) -> Tensor | float:
        """What the perturbations add to the outputs, for inputs [width, T, B]."""
        inputs = torch.cat([inputs, torch.ones_like(inputs[:1])])
        self._seen.append(inputs[..., :: max(inputs.shape[-1] // _MEASURED, 1)].flatten(1))
        if self._offsets is None:
            return 0.0
        return (self._offsets @ inputs.permute(2, 0, 1).contiguous()).permute(1, 2, 0)

    def update(self, advantages: Tensor, rate: float) -> None:
        """Move the weights towards the perturbations that did well."""
        assert self._offsets is not None
        step = rate * (advantages[:, None, None] * self._offsets).mean(dim=0)
        self.head.weight.add_(step[:, :-1])
        self.head.bias.add_(step[:, -1])
        self._offsets = None

    def measure(self) -> None:
        """Take the inputs of the last episodes into the covariance."""
        seen, self._seen = torch.cat(self._seen, dim=1), []
        covariance = seen @ seen.T / seen.shape[1]
        self.covariance = covariance if self.covariance is None else self.covariance.lerp(covariance, 0.05)


def standard_ranks(merits: Array) -> Array:
    """The ranks among each `SHARING` episodes of one draw, with mean 0 and variance 1."""
    ranks = rankdata(merits.reshape(-1, SHARING), axis=1).ravel()
    return np.asarray((ranks - (SHARING + 1) / 2) / np.arange(SHARING).std())


class Evolution:
    """Evolves a policy in place, in the environment of `task` with these options."""

    def __init__(self, policy: StructuredPPOPolicy, task: Task, options: Any) -> None:
        self._policy, self._task, self._options = policy, task, options
        self._layers: dict[Head, _Layer] = {}

    @torch.no_grad()
    def generation(self, scenario: Scenario, draws: Draws, rate: float) -> None:
        """Play `SHARING` episodes on each of `POPULATION / SHARING` draws, and update the weights."""
        task, device = self._task, self._policy.device
        episodes, observations = task.begin(scenario, self._options, draws, np.arange(POPULATION) // SHARING)
        tokeniser = ARCHITECTURES[self._policy.architecture].tokeniser(episodes.layout).to(device)
        heads = self._policy.network.evolved(tokeniser(torch.as_tensor(observations, device=device)))
        layers = [self._layers.setdefault(head, _Layer(head, spread)) for head, spread in heads]
        if any(layer.covariance is None for layer in layers):  # a few unperturbed episodes give the first one
            self._play(layers, tokeniser, *task.begin(scenario, self._options, draws, np.arange(_MEASURED)))
        for layer in layers:
            layer.perturb()
        self._play(layers, tokeniser, episodes, observations)
        ranks = torch.as_tensor(
            standard_ranks(task.merit(episodes, SHARING)), dtype=torch.float32, device=device
        )
        for layer in layers:
            layer.update(ranks, rate)

    def _play(self, layers: list[_Layer], tokeniser: Any, episodes: Any, observations: Array) -> None:
        """Finish the episodes with the layers' perturbations, and measure the layers' inputs."""
        for layer in layers:
            layer.head.disturbance = layer
        try:
            while episodes.steps_left:
                tokens = tokeniser(torch.as_tensor(observations, device=self._policy.device))
                observations, _ = episodes.step(self._policy.network.gaussian(tokens)[0].cpu().numpy())
        finally:
            for layer in layers:
                layer.head.disturbance = None
        for layer in layers:
            layer.measure()
