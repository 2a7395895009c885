"""Evolution strategies on a structured policy's output layers.

PPO improves a noisy policy by a noisy critic, and near a rate floor or in the last, tiny steps that
noise decides the outcome. Here each episode is played without action noise by its own perturbed
weights and is judged only by what is reported: its best design, feasible ones first. Perturbations
come in opposite pairs on shared draws, and are whitened by the covariance of the layer's inputs.
"""

from collections.abc import Iterable

import numpy as np
import torch
from scipy.stats import rankdata
from torch import Tensor

from agents.networks.branches import ActionNetwork, Head
from agents.networks.tokens import Tokeniser
from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from farenv.model.arrays import Array
from farenv.model.draws import draw_from
from farenv.model.scenario import Scenario

POPULATION = 512
RATE = 1.2
SHARING = 8  # episodes on each draw
# The change that a perturbation makes to a typical output.
SPREADS = {"head": {"points": 0.15, "powers": 0.2}, "tight_head": {"points": 0.1, "powers": 0.05}}


class _Layer:
    """An output layer, with the running covariance of its inputs."""

    def __init__(self, head: Head, spread: float) -> None:
        self.head, self.spread = head, spread
        self.covariance: Tensor | None = None
        self.noise, self.whitener = torch.zeros(0), torch.zeros(0)
        self._offsets: Tensor | None = None
        self._seen: list[Tensor] = []

    def perturb(self) -> None:
        """Draw new perturbations, one for each episode."""
        if self.covariance is None:
            return
        values, vectors = torch.linalg.eigh(self.covariance)
        self.whitener = self.spread * (vectors / ((values + 1e-3 * values.mean()) * len(values)).sqrt()).T
        half = torch.randn(POPULATION // 2, self.head.out_features, len(values), device=values.device)
        self.noise = torch.stack([half, -half], dim=1).flatten(0, 1)
        self._offsets = self.noise @ self.whitener

    def __call__(self, inputs: Tensor) -> Tensor | float:
        """What the perturbations add to the outputs, for inputs [width, T, B]."""
        inputs = torch.cat([inputs, torch.ones_like(inputs[:1])])
        self._seen.append(inputs[..., ::32].flatten(1))
        return (
            0.0
            if self._offsets is None
            else (self._offsets @ inputs.permute(2, 0, 1).contiguous()).permute(1, 2, 0)
        )

    def update(self, advantages: Tensor, rate: float) -> None:
        """Move the weights towards the perturbations that did well."""
        if self._offsets is not None:
            step = rate * (advantages[:, None, None] * self._offsets).mean(dim=0)
            self.head.weight.add_(step[:, :-1])
            self.head.bias.add_(step[:, -1])
        seen, self._seen = torch.cat(self._seen, dim=1), []
        covariance = seen @ seen.T / seen.shape[1]
        self.covariance = (
            covariance if self.covariance is None else 0.95 * self.covariance + 0.05 * covariance
        )


def _ranks(episodes: Episodes) -> Array:
    """Standardised ranks on each draw: by the best feasible score, and below those by the last shortfall."""
    shortfall_bps = np.maximum(episodes.scenario.min_rates_bps - episodes.info()["rates_bps"], 0).sum(axis=1)
    merit = np.where(episodes.ever_feasible(), episodes.best_scores(), -shortfall_bps).reshape(-1, SHARING)
    return np.asarray((rankdata(merit, axis=1).ravel() - (SHARING + 1) / 2) / np.arange(SHARING).std())


@torch.no_grad()
def evolve(
    network: ActionNetwork,
    scenarios: Iterable[Scenario],
    options: EnvOptions,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """One generation in each of the scenarios; a layer's first only measures its inputs."""
    regimes = {
        head: [_Layer(getattr(getattr(network, branch), head), spread) for branch, spread in spreads.items()]
        for head, spreads in SPREADS.items()
    }
    device = network.points.head.weight.device
    for scenario in scenarios:
        episodes = Episodes(scenario, options, POPULATION)
        tokeniser = Tokeniser(episodes.layout).to(device)
        draws = draw_from(scenario, [rng] * (POPULATION // SHARING))
        tokens = tokeniser(
            torch.as_tensor(episodes.begin(draws[np.arange(POPULATION) // SHARING]), device=device)
        )
        layers = regimes["tight_head" if tokens.tightness.mean() > 0.5 else "head"]
        try:
            for layer in layers:
                layer.perturb()
                layer.head.disturbance = layer
            while episodes.steps_left:
                observations, _ = episodes.step(network.gaussian(tokens)[0].cpu().numpy())
                tokens = tokeniser(torch.as_tensor(observations, device=device))
        finally:
            for layer in layers:
                layer.head.disturbance = None
        ranks = torch.as_tensor(_ranks(episodes), dtype=torch.float32, device=device)
        for layer in layers:
            layer.update(ranks, rate)
