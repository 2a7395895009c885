"""Adam through torch autograd, with all draws and restarts in one batch."""

import time

import numpy as np
import torch
from torch import Tensor

from agents.learning.models import one_thread
from classical.search.fast import Searcher
from farenv.kernel.packing import variable_slices
from farenv.model.channel import wave_vectors
from farenv.model.designs import ANTENNA_FIELDS, ORIGIN_FIELDS, Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario, rician_weights
from train.bench.peer_solvers import MARGIN, STIFFNESS, Landscape, timed_designs

LEARNING_RATE = 0.3


def _turn(phase: Tensor) -> Tensor:
    return torch.complex(phase.cos(), phase.sin())


class TorchModel:
    """The model with MMSE combiners, for a batch of design vectors, one on each draw."""

    def __init__(self, scenario: Scenario, draws: Draws) -> None:
        self.scenario, self.where = scenario, variable_slices(scenario)
        self.draw = {
            name: torch.tensor(wave_vectors(scenario, v) if name.endswith("_rad") else v)
            for name, v in vars(draws).items()
        }

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """EE in nat/s/Hz [B], and the signed room to each rate floor and spacing [B, limits]."""
        s, draw = self.scenario, self.draw
        inner, outer, users, relay_in, relay_out, bs = (
            x[:, self.where[name]].unflatten(1, (-1, 2)) for name in ORIGIN_FIELDS + ANTENNA_FIELDS
        )
        power_w = torch.tensor(s.max_powers_w.copy()) * x[:, self.where["power_w"]].exp()
        los, nlos = rician_weights(s.user_rician_factor)
        phase = relay_in @ draw["relay_aoa_rad"].mT - (users * draw["user_aod_rad"]).sum(-1)[:, None]
        user_channel = los * _turn(phase) + nlos * draw["user_nlos"]
        los, nlos = rician_weights(s.bs_rician_factor)
        phase = bs @ draw["bs_aoa_rad"][..., None] - (relay_out @ draw["relay_aod_rad"][..., None]).mT
        paths_m = (
            ((outer + relay_out)[:, :, None] - (inner + relay_in)[:, None]).square().sum(-1)
            + s.wall_width_m**2
        ).sqrt()
        through = (los * _turn(phase) + nlos * draw["bs_nlos"]) @ _turn(-s.wall_wavenumber_per_m * paths_m)

        user_x, user_y = draw["user_xy_m"].unbind(-1)
        squared_m2 = (user_x - inner[..., 0]) ** 2 + (user_y - s.wall_far_side_m) ** 2 + inner[..., 1] ** 2
        user_gain = draw["user_shadowing"] * squared_m2 ** (-s.path_loss_exponent / 2)
        bs_gain = draw["bs_shadowing"] * (outer.square().sum((1, 2)) + s.wall_distance_m**2) ** (
            -s.path_loss_exponent / 2
        )
        through = through * (bs_gain / s.bs_noise_w).sqrt()[:, None, None]
        heard = through @ user_channel * (power_w * user_gain).sqrt()[:, None]
        noise = torch.eye(s.num_bs_antennas) + s.relay_noise_w * through @ through.mH
        errors = (
            torch.linalg.inv(torch.eye(s.num_users) + heard.mH @ torch.linalg.solve(noise, heard))
            .diagonal(dim1=1, dim2=2)
            .real
        )

        rooms = [(1 / errors - 1).log() - torch.tensor(np.log(s.min_sinrs + 1e-100))]
        for array in (relay_in, relay_out, bs):
            first, second = torch.triu_indices(array.shape[1], array.shape[1], 1)
            rooms.append((array[:, first] - array[:, second]).norm(dim=-1) / s.min_spacing_m - 1)
        thrift = s.circuit_power_w / (s.circuit_power_w + power_w.sum(-1))
        return -errors.log().sum(-1) * thrift, torch.cat(rooms, dim=1)


def solve_adam(scenario: Scenario, draws: Draws, restarts: int, seed: int, steps: int = 300) -> Designs:
    """The best valid design of `restarts` runs of projected Adam with a cosine schedule."""
    searcher = Searcher(scenario)
    landscapes = [Landscape(searcher, draw, seed) for draw in draws]
    scaled = torch.tensor(
        np.array([each.random_start() for each in landscapes for _ in range(restarts)]), requires_grad=True
    )
    (low, high), scale = torch.tensor(landscapes[0].bounds), torch.tensor(searcher.scale)
    model = TorchModel(scenario, draws[np.repeat(np.arange(len(draws)), restarts)])
    optimiser = torch.optim.Adam([scaled], LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    best, best_x = torch.zeros(len(scaled), dtype=torch.float64), scaled.detach() * scale
    began = time.perf_counter()
    with one_thread():
        for _ in range(steps):
            x = scaled * scale
            value, room = model(x)
            better = (room.min(dim=1).values >= 0) & (value > best)
            best[better], best_x[better] = value.detach()[better], x.detach()[better]
            optimiser.zero_grad()
            (STIFFNESS / 2 * (MARGIN - room).relu().square().sum() - value.sum()).backward()
            optimiser.step()
            schedule.step()
            scaled.data.clamp_(low, high)
    winners = best.view(-1, restarts).argmax(dim=1) + restarts * torch.arange(len(draws))
    return timed_designs(
        scenario,
        draws,
        best_x[winners].numpy(),
        np.full(len(draws), (time.perf_counter() - began) / len(draws)),
    )
