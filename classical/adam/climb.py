"""Many local climbs at once by Adam, with gradients from torch's automatic differentiation.

Each step is followed by a projection onto the regions, spacings and power limits. The minimum rates are
limits g_k = ln(γ_k / γmin_k) - margin ≥ 0 of an augmented Lagrangian, whose multipliers λ follow each step:

    L = objective / scale - Σ_k (max(λ_k - ρ g_k, 0)² - λ_k²) / (2ρ)

The scale is the length of the objective's gradient at a draw's starts, so no setting depends on its unit.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch

from classical.baselines.layouts import Layouts
from farenv.errors import InputError
from farenv.kernel.search.local import LOWEST_POWER
from farenv.model.arrays import ABSENT, Array, Batch
from farenv.model.channel import Propagation, fit_beamformers, mmse_combiners
from farenv.model.draws import Draws
from farenv.model.own_objectives import no_gradient
from farenv.model.packing import designs_at
from farenv.model.scoring import measure

MARGIN = 0.003


class Stage(NamedTuple):
    """The settings of a climb.

    Attributes:
        steps: Its length.
        learning_rates: At its first and last step, with half a cosine between. They are in the unit of each
            part of a design, and in nats for the powers.
        betas: Adam's β1 and β2.
        stiffness: ρ.
        multiplier_rate: The share of the way to max(λ - ρ g, 0) that a multiplier goes in one step.
    """

    steps: int
    learning_rates: tuple[float, float]
    betas: tuple[float, float]
    stiffness: float
    multiplier_rate: float


# Chosen on training draws. A short climb needs a short memory; the last one follows narrow ridges.
OPENING = Stage(steps=30, learning_rates=(0.4, 0.1), betas=(0.7, 0.9), stiffness=0.3, multiplier_rate=0.3)
AFTER_JUMP = Stage(
    steps=14, learning_rates=(0.5, 0.03), betas=(0.6, 0.9), stiffness=0.3, multiplier_rate=0.15
)
FINAL = Stage(steps=200, learning_rates=(0.1, 0.002), betas=(0.9, 0.99), stiffness=3.0, multiplier_rate=0.03)


@dataclass(frozen=True, eq=False)
class Climbers(Batch):
    """Where B climbs stand.

    Attributes:
        owner: The row of each climb's draw, [B].
        x: Well-spaced design vectors, [B, n].
        multipliers: λ, [B, K].
        height: L, [B].
    """

    owner: Array
    x: Array
    multipliers: Array
    height: Array


class _Adam:
    """Kingma and Ba's Adam, but the entries of x in each of `arrays` share one second moment.

    With a step size for each entry, as in torch's Adam, antennas that press on each other would push
    equally hard whatever their gradients, and would come to rest short of their best place.
    """

    def __init__(self, stage: Stage, arrays: list[slice]) -> None:
        self._stage, self._arrays, self._count = stage, arrays, 0
        self._mean = self._mean_square = np.zeros(1)

    def move(self, gradient: Array) -> Array:
        """The next step [B, n] for this gradient."""
        (beta1, beta2), (first_rate, last_rate) = self._stage.betas, self._stage.learning_rates
        falling = (1 + math.cos(math.pi * self._count / self._stage.steps)) / 2
        self._count += 1
        square = gradient**2
        for array in self._arrays:
            square[:, array] = square[:, array].mean(axis=1, keepdims=True)
        self._mean = beta1 * self._mean + (1 - beta1) * gradient
        self._mean_square = beta2 * self._mean_square + (1 - beta2) * square
        mean, mean_square = (
            self._mean / (1 - beta1**self._count),
            self._mean_square / (1 - beta2**self._count),
        )
        return np.asarray(
            (last_rate + (first_rate - last_rate) * falling) * mean / (np.sqrt(mean_square) + 1e-8)
        )


class AdamClimb:
    """Climbs on D draws, whose held fields stay as they are in `starts` [D, S, n]."""

    def __init__(self, layouts: Layouts, draws: Draws, starts: Array) -> None:
        self._layouts, self._scenario, self._draws = layouts, layouts.scenario, draws
        self._objective, self._free = self._scenario.goal, ~layouts.held
        self._units = np.ones(layouts.parts.size)
        for part in layouts.parts:
            self._units[part.at] = part.scale_m
        self._has_min_rate = torch.tensor(self._scenario.min_sinrs > 0)
        self._log_min_sinrs = torch.tensor(np.log(self._scenario.min_sinrs + 1e-100))
        self._scales = self._gradient_lengths(starts)

    def _propagation(self, owner: Array) -> Propagation:
        return Propagation(self._scenario, self._draws[owner], "cpu")

    def _evaluate(self, propagation: Propagation, x: Any) -> tuple[Any, Any]:
        """For a tensor x, the objective [B], where higher is better, and the SINRs [B, K], under MMSE."""
        designs = designs_at(self._scenario, x).to_torch()
        channel = propagation.channel(designs)
        if self._objective.function is not None:
            designs = fit_beamformers(channel, designs)
        else:
            # The built-in objectives see only SINRs, which these combiners maximise, so no gradient needs
            # to pass through them. A downlink is left as its dual uplink.
            with torch.no_grad():
                designs = replace(
                    designs, combiners=mmse_combiners(channel, designs.power_w), precoders=ABSENT
                )
        sinr, performance = measure(self._scenario, channel, designs)
        return self._objective.sign * self._objective.value(performance), sinr

    def _gradient(self, values: torch.Tensor, x: torch.Tensor) -> Array:
        """The gradient [B, n] of each value by its own row of x, in `_units`; 0 for what is held."""
        label = self._objective.label
        found = torch.autograd.grad(values.sum(), x, allow_unused=True)[0] if values.requires_grad else None
        if found is None:
            raise no_gradient(label, "its value is detached from the channel and the designs")
        gradient = np.where(self._free, found.numpy() * self._units, 0)
        if not np.isfinite(gradient).all():
            raise InputError(
                f"objective {label!r} has a gradient of NaN or infinity. Usual causes are a root or a "
                "logarithm of 0, also in the unused branch of torch.where, and the vectors of svd or eigh"
            )
        return gradient

    @torch.enable_grad()
    def _gradient_lengths(self, starts: Array) -> Array:
        """The scale of each draw's objective, [D]."""
        count, each, size = starts.shape
        x = torch.tensor(starts.reshape(-1, size), requires_grad=True)
        values, _ = self._evaluate(self._propagation(np.arange(count).repeat(each)), x)
        lengths = np.linalg.norm(self._gradient(values, x), axis=1).reshape(count, each).mean(axis=1)
        values_differ = np.ptp(values.detach().numpy().reshape(count, each), axis=1) > 0
        if not lengths.any() and values_differ.any():
            raise no_gradient(self._objective.label, "it changes in steps, with no slope between them")
        return np.where(lengths > 0, lengths, 1)

    @torch.enable_grad()
    def climb(self, climbers: Climbers, stage: Stage) -> Climbers:
        """The climbers after the steps of one stage."""
        layouts, propagation, x = self._layouts, self._propagation(climbers.owner), climbers.x
        low, high = (np.where(self._free, limit, x) for limit in layouts.parts.box(LOWEST_POWER))
        scales, multipliers = torch.tensor(self._scales[climbers.owner]), torch.tensor(climbers.multipliers)

        def lagrangian(point: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
            """L [B], and the forces max(λ - ρ g, 0) of the minimum rates, [B, K]."""
            values, sinr = self._evaluate(propagation, point)
            room = torch.log(sinr + 1e-100) - self._log_min_sinrs - MARGIN
            forces = self._has_min_rate * torch.relu(multipliers - stage.stiffness * room)
            penalty = (forces**2 - multipliers**2).sum(dim=1) / (2 * stage.stiffness)
            return values / scales - penalty, forces.detach()

        adam = _Adam(stage, [part.at for part in layouts.parts if part.keeps_spacing])
        for _ in range(stage.steps):
            point = torch.tensor(x, requires_grad=True)
            heights, forces = lagrangian(point)
            move = adam.move(self._gradient(heights, point))
            multipliers += stage.multiplier_rate * (forces - multipliers)
            x = layouts.spacer.move(x, x + move * self._units, low, high)
            x[:, layouts.powers] = layouts.within_power_limits(x[:, layouts.powers])
        with torch.no_grad():
            heights, _ = lagrangian(torch.tensor(x))
        return Climbers(climbers.owner, x, multipliers.numpy(), heights.numpy())
