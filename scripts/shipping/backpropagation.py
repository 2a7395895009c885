"""Training the tracking network by gradient ascent on the episode's EE, through the model itself.

`plan`'s gradient says what each move would gain if the later ones stayed as they were. But a move also
changes what the policy sees, and so its later moves; without that part, training drifts into jitter.
This needs the simulator's derivatives, so it is not reinforcement learning.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from agents.networks.tracking import TrackingActor, TrackingTokeniser
from classical.tracking.plan import Planner
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import (
    DEAD_ZONE,
    GRADIENT_FEATURES,
    LOOKAHEAD_BLOCKS,
    MOVE_UNIT_WAVELENGTHS,
    POWER_MOVE,
    TrackingLayout,
    TrackingOptions,
)
from farenv.env.tracking.observing import MEMORY
from farenv.kernel.stepping.tracking import Walk
from farenv.model.arrays import Array
from farenv.model.draws import Draws, draw_from
from farenv.model.parts import design_parts
from farenv.model.scenario import Scenario

EPISODES = 64  # for each update
LEARNING_RATE = 5e-3
NOISE = (0.012, 0.003)  # on the actions, first and last; it lets a standing antenna find that it should move
SMOOTHING_WAVELENGTHS = 0.0005
_PROBE_WAVELENGTHS = 1e-6
# Per wavelength and antenna. Beyond it a track is chaotic, and its derivative says nothing.
_MOST_FEEDBACK = 5.0
_LONGEST_GRADIENT = 0.3


def decoded(layout: TrackingLayout, actions: Tensor) -> Tensor:
    """`TrackingLayout.decode` with derivatives: the changes [B, size] for actions [B, size]."""

    def shares(vectors: Tensor) -> Tensor:
        lengths = vectors.square().sum(dim=-1, keepdim=True).clamp(min=DEAD_ZONE**2).sqrt()
        return (vectors / lengths * ((lengths.clamp(max=1) - DEAD_ZONE) / (1 - DEAD_ZONE)) ** 2).flatten(1)

    actions, users = actions.clamp(-1, 1), layout.sizes[0]
    moves_m = layout.stride_m * shares(actions[:, :-users].unflatten(1, (-1, 2)))
    return torch.cat([moves_m, POWER_MOVE * shares(actions[:, -users:, None])], dim=1)


class _Feedback:
    """Carries derivatives by the observed gradients and moves back to earlier moves, block by block.

    The observation's other entries, and the powers' part in it, matter little and count as given.
    """

    def __init__(self, scenario: Scenario, draws: Draws, layout: TrackingLayout) -> None:
        self._scenario, self._walk, self._where = scenario, Walk(scenario, draws), layout.observation
        self._antennas = design_parts(scenario).antennas
        self._by_place, self._by_mean_move, self._by_mean_gradient = np.zeros(
            (3, len(draws), 2 * sum(layout.sizes))
        )

    def by_move(self, block: int, x: Array, seen: Array, by_observation: Array) -> Array:
        """The derivative [D, 2A] by the moves to x in `block`, given that by what was then `seen`."""
        scenario, wavelength_m = self._scenario, self._scenario.wavelength_m
        by = {name: by_observation[:, part][:, : -scenario.num_users] for name, part in self._where.items()}
        self._by_mean_move = MEMORY * self._by_mean_move + by["mean_move"]
        self._by_mean_gradient = MEMORY * self._by_mean_gradient + by["mean_gradient"]
        by[f"gradient_{LOOKAHEAD_BLOCKS[-1]}"] += (1 - MEMORY) * self._by_mean_gradient
        sum_rates = self._walk.rates(x, block).sum(axis=1)
        present = seen[:, self._where["gradient_0"]][:, : -scenario.num_users] / wavelength_m
        gradients = slice(self._where[GRADIENT_FEATURES[0]].start, self._where[GRADIENT_FEATURES[-1]].stop)
        # All gradients are shown over the present sum rate.
        self._by_place -= present * np.sum((seen * by_observation)[:, gradients], axis=1, keepdims=True)
        for ahead in LOOKAHEAD_BLOCKS:
            if block + ahead <= scenario.num_blocks:
                self._by_place += wavelength_m * self._curvature(
                    x, sum_rates, block + ahead, by[f"gradient_{ahead}"]
                )
        size = wavelength_m * np.sqrt(2 * np.mean(self._by_place**2, axis=1, keepdims=True))
        self._by_place *= _MOST_FEEDBACK / np.maximum(size, _MOST_FEEDBACK)
        by_seen_move = by["last_move"] + (1 - MEMORY) * self._by_mean_move
        return np.asarray(self._by_place + by_seen_move / (MOVE_UNIT_WAVELENGTHS * wavelength_m))

    def _curvature(self, x: Array, sum_rates: Array, block: int, vectors: Array) -> Array:
        """The Hessian of a block's worth times `vectors` [D, 2A], by central differences."""
        steps_m = (
            _PROBE_WAVELENGTHS
            * self._scenario.wavelength_m
            / (np.abs(vectors).max(axis=1, keepdims=True) + 1e-30)
        )
        probe = np.zeros(x.shape)
        probe[:, self._antennas] = steps_m * vectors
        above, below = (self._walk.slopes(x + sign * probe, sum_rates, block)[1] for sign in (1, -1))
        return np.asarray((above - below)[:, self._antennas] / (2 * steps_m))


def accumulate_gradient(actor: TrackingActor, scenario: Scenario, draws: Draws, noise: Array) -> Array:
    """Play an episode on each draw, and add the gradient of minus the mean ln EE to the actor's.

    Args:
        actor: The network.
        scenario: One without estimation errors.
        draws: D channels at t = 0.
        noise: Added to the actions, [B, D, size].

    Returns:
        Each episode's EE in Mbit/J, [D].
    """
    episodes = TrackingEpisodes(scenario, TrackingOptions(), len(draws))
    layout, tokeniser, steps = episodes.layout, TrackingTokeniser(episodes.layout), []
    observations = episodes.begin(draws)
    for jitter in torch.from_numpy(noise).float():
        seen = torch.from_numpy(observations).requires_grad_()
        actions = actor.gaussian(tokeniser(seen))[0] + jitter
        steps.append((seen, decoded(layout, actions)))
        observations, _ = episodes.step(actions.detach().numpy())

    tracks, feedback = episodes.tracks(), _Feedback(scenario, draws, layout)
    planner = Planner(scenario, draws, tracks.start)
    plan = planner.plan_of(tracks)
    xs = planner.vectors(plan)
    moving = slice(design_parts(scenario).antennas.start, None)
    gains = planner.gradient(plan, SMOOTHING_WAVELENGTHS * scenario.wavelength_m)[..., moving]
    for block in reversed(range(scenario.num_blocks)):
        seen, changes = steps.pop()
        changes.backward(torch.from_numpy(gains[:, block] / -gains[..., 0].size).float())
        if block and seen.grad is not None:
            by_observation = -gains[..., 0].size * seen.grad.double().numpy()
            gains[:, block - 1, : -scenario.num_users] += feedback.by_move(
                block, xs[:, block - 1], seen.detach().numpy(), by_observation
            )
    return episodes.info()["ee_mbit_per_j"]


def ascend(actor: TrackingActor, scenarios: Sequence[Scenario], rng: np.random.Generator) -> Iterator[float]:
    """Train `actor` in place by Adam, with one update on new draws of each of `scenarios`.

    Yields:
        The mean EE of each update's episodes in Mbit/J.
    """
    optimiser = torch.optim.Adam(actor.parameters(), betas=(0.8, 0.98))
    for done, (scenario, size) in enumerate(
        zip(scenarios, np.geomspace(*NOISE, len(scenarios)), strict=True)
    ):
        shape = (scenario.num_blocks, EPISODES, TrackingLayout(scenario, TrackingOptions()).action_size)
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - done / len(scenarios))
        optimiser.zero_grad()
        ee = accumulate_gradient(
            actor, scenario, draw_from(scenario, [rng] * EPISODES), rng.normal(0, size, shape)
        )
        torch.nn.utils.clip_grad_norm_(actor.parameters(), _LONGEST_GRADIENT)
        optimiser.step()
        yield float(ee.mean())
