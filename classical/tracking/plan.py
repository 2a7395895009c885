"""`plan`: all moves of an episode optimised together, by a method that knows the whole track."""

from collections.abc import Collection
from itertools import accumulate, pairwise
from math import log

import numpy as np

from classical.tracking.playing import follow_in_pieces
from farenv.errors import whole_number
from farenv.kernel.stepping.tracking import (
    Mover,
    Walk,
    antennas_of,
    free_variables,
    powers_w_of,
    unpack_tracks,
)
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import accepts_scenario_names
from farenv.model.motion import block_accounts, reach_m
from farenv.model.packing import pack_designs
from farenv.model.scenario import Scenario
from farenv.model.tracks import Tracks

ITERATIONS = 300
MOVE_RATE = 0.0015  # Adam's first step, in wavelengths
POWER_RATE = 0.1  # and in ln p
SMOOTHING = (0.003, 0.0003)  # of a move's length and of the longest move, first and last, in wavelengths
STIFFNESS = 20.0  # the share of a block's EE that a limit costs, per squared wavelength beyond it, times two
_DECAYS = (0.9, 0.99)


class Planner:
    """The EE of whole episodes as a smooth function of their moves and powers, for D draws at once.

    A plan [D, B, n] has the form of B design vectors, with each block's moves in place of its positions:
    an early move then shifts the rest of the track, which a gradient in positions would take long to do.
    """

    def __init__(self, scenario: Scenario, draws: Draws, start: Designs) -> None:
        self.scenario, self.x0 = scenario, pack_designs(scenario, start)
        rows, blocks = np.divmod(np.arange(len(draws) * scenario.num_blocks), scenario.num_blocks)
        self._walk = Walk(scenario, draws[rows], blocks + 1)
        self.standing = np.repeat(self.x0[:, None], scenario.num_blocks, axis=1)
        self._rates = self._rates_of(self.standing)

    def _rates_of(self, xs: Array) -> Array:
        return self._walk.rates(xs.reshape(-1, xs.shape[-1])).reshape(*xs.shape[:2], -1)

    def vectors(self, plan: Array) -> Array:
        """The design vectors [D, B, n] that a plan goes through, whether within limits or not."""
        xs, users = self.standing + plan.cumsum(axis=1), self.scenario.num_users
        xs[..., -users:] = self.standing[..., -users:] + plan[..., -users:]
        return xs

    def plan_of(self, tracks: Tracks) -> Array:
        """The plan [D, B, n] that goes through these tracks."""
        xs, users = (
            pack_designs(self.scenario, tracks.block_designs()).reshape(self.standing.shape),
            self.scenario.num_users,
        )
        plan = np.diff(xs, axis=1, prepend=self.x0[:, None])
        plan[..., -users:] = (xs - self.standing)[..., -users:]
        self._rates = self._rates_of(xs)
        return np.asarray(plan)

    def gradient(self, plan: Array, smoothing_m: float) -> Array:
        """B times the gradient [D, B, n] of ln(bits / joules), less penalties on the limits."""
        scenario, users, xs = self.scenario, self.scenario.num_users, self.vectors(plan)
        moves_m = antennas_of(scenario, plan)
        lengths_m = np.sqrt(moves_m.real**2 + moves_m.imag**2 + smoothing_m**2)
        longest_m = lengths_m.max(axis=-1, keepdims=True)
        leading = np.exp((lengths_m - longest_m) / smoothing_m)
        leading /= leading.sum(axis=-1, keepdims=True)
        sending = np.maximum(1 - (longest_m - smoothing_m) / reach_m(scenario), 1e-3)
        # The rates of the last call serve to normalise, which saves an evaluation.
        mean_rate = np.mean(sending * self._rates.sum(axis=-1, keepdims=True), axis=1, keepdims=True) + 1e-30
        rates, gradient = self._walk.slopes(xs.reshape(-1, xs.shape[-1]), (mean_rate / sending).ravel())
        self._rates, gradient = rates.reshape(self._rates.shape), gradient.reshape(xs.shape)

        powers_w, joules_per_m = powers_w_of(scenario, xs), scenario.antenna_energy_j_per_m
        block_j = scenario.block_s * (powers_w.sum(axis=-1) + scenario.circuit_power_w)
        mean_j = np.mean(block_j + joules_per_m * (lengths_m - smoothing_m).sum(axis=-1), axis=1)[
            :, None, None
        ]
        gradient[..., -users:] -= scenario.block_s * powers_w / mean_j

        by_move = antennas_of(scenario, gradient)
        by_move += STIFFNESS / scenario.wavelength_m**2 * _way_back_m(scenario, antennas_of(scenario, xs))
        by_move[:, ::-1] = by_move[:, ::-1].cumsum(axis=1)
        time_price = self._rates.sum(axis=-1, keepdims=True) / mean_rate / reach_m(scenario)
        by_move -= moves_m * ((joules_per_m / mean_j + time_price * leading) / lengths_m)
        return gradient

    def follow(self, plan: Array) -> Array:
        """The design vectors [D, B, n] that keep as close to the plan as the limits allow."""
        mover, xs = Mover(self.scenario), [self.x0]
        for target in self.vectors(plan).swapaxes(0, 1):
            xs.append(mover.move(xs[-1], target - xs[-1]))
        return np.stack(xs[1:], axis=1)

    def ee_bit_per_j(self, xs: Array) -> Array:
        """The exact EE [D] of going through the design vectors xs [D, B, n]."""
        scenario = self.scenario
        accounts = block_accounts(
            scenario,
            self._rates_of(xs) * scenario.bandwidth_hz / log(2),
            powers_w_of(scenario, xs).sum(axis=-1) + scenario.circuit_power_w,
            np.abs(antennas_of(scenario, np.diff(xs, axis=1, prepend=self.x0[:, None]))),
        )
        return np.asarray(accounts.bits.sum(axis=1) / accounts.joules.sum(axis=1))


def _way_back_m(scenario: Scenario, places_m: Array) -> Array:
    """For antennas x + jz [..., A], how far and which way they stand beyond an edge or too near another."""
    inside_m = np.clip(np.ascontiguousarray(places_m).view(np.float64), 0, scenario.region_size_m).view(
        complex
    )
    back_m = inside_m - places_m
    for first, end in pairwise(accumulate(scenario.sizes)):
        for other in range(first + 1, end):
            apart_m = places_m[..., first:other] - places_m[..., other, None]
            push_m = apart_m * np.maximum(scenario.min_spacing_m / (np.abs(apart_m) + 1e-12) - 1, 0)
            back_m[..., first:other] += push_m
            back_m[..., other] -= push_m.sum(axis=-1)
    return np.asarray(back_m)


def _optimise(planner: Planner, free: Array, iterations: int) -> Array:
    """Adam from standing still, with a falling step and a falling smoothing. Returns the plan."""
    scenario, users = planner.scenario, planner.scenario.num_users
    plan, mean, square = np.zeros((3, *planner.standing.shape))
    rates = free * np.where(
        np.arange(len(free)) < len(free) - users, MOVE_RATE * scenario.wavelength_m, POWER_RATE
    )
    smoothings_m = scenario.wavelength_m * np.geomspace(*SMOOTHING, iterations)
    for done, smoothing_m in enumerate(smoothings_m):
        gradient = planner.gradient(plan, smoothing_m)
        mean += (1 - _DECAYS[0]) * (gradient - mean)
        square += (1 - _DECAYS[1]) * (gradient * gradient - square)
        unbias = np.sqrt(1 - _DECAYS[1] ** (done + 1)) / (1 - _DECAYS[0] ** (done + 1))
        plan += (unbias * (1 - done / iterations) ** 2 * rates) * mean / (np.sqrt(square) + 1e-12)
        np.minimum(plan[..., -users:], -planner.standing[..., -users:], out=plan[..., -users:])
    return np.asarray(plan)


@accepts_scenario_names
def track_plan(
    scenario: Scenario,
    draws: Draws,
    start: Designs | None = None,
    *,
    iterations: int = ITERATIONS,
    held: Collection[str] = (),
) -> Tracks:
    """Optimise all moves and powers of each episode together, knowing the channel of every block.

    Adam climbs ln(Σ bits / Σ joules), with the lengths of the moves and their maximum smoothed. The
    antennas then follow that plan within all limits, unless standing still is better. The result is a
    local optimum, and not a bound.

    Args:
        scenario: The scenario of the draws.
        draws: D channels at t = 0.
        start: D designs for t = 0; by default `farenv.tracking_start`.
        iterations: Adam's steps.
        held: Design fields that never change.

    Returns:
        One track for each draw.
    """
    free, iterations = free_variables(scenario, held), whole_number("iterations", iterations, 1, 10**6)

    def follow(believed: Scenario, estimate: Draws, first: Designs) -> Tracks:
        planner = Planner(believed, estimate, first)
        xs = planner.follow(_optimise(planner, free, iterations))
        worse = planner.ee_bit_per_j(xs) < planner.ee_bit_per_j(planner.standing)
        xs[worse] = planner.standing[worse]
        return unpack_tracks(believed, first, xs)

    return follow_in_pieces(follow, scenario, draws, start, held, 16)
