"""`plan`: all moves of an episode optimised together, by a method that knows the whole track."""

from collections.abc import Collection
from math import log

import numpy as np

from classical.tracking.playing import follow_in_pieces
from classical.tracking.safeguard import control_powers
from farenv.errors import InputError, whole_number
from farenv.kernel.stepping.tracking import (
    Mover,
    Walk,
    antennas_of,
    distances_m_of,
    free_variables,
    powers_w_of,
    total_power_w_of,
    unpack_tracks,
)
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import accepts_scenario_names
from farenv.model.motion import block_accounts, numbers_per_channel, reach_m, sending_share
from farenv.model.packing import pack_designs
from farenv.model.parts import design_parts
from farenv.model.scenario import Scenario
from farenv.model.tracks import Tracks

ITERATIONS = 300
MOVE_RATE = 0.0015  # Adam's first step, in wavelengths
POWER_RATE = 0.1  # and in ln p
SMOOTHING = (0.003, 0.0003)  # of a move's length and of the longest move, first and last, in wavelengths
STIFFNESS = 20.0  # the share of a block's EE that a limit costs, per squared wavelength beyond it, times two
MAX_NUMBERS = 2**22  # of the channels of all blocks, which a plan holds at once: about 1 GB
_DECAYS = (0.9, 0.99)  # Adam's β1 and β2
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # the fractional parts of its multiples cover [0, 1) evenly


class Planner:
    """The EE of whole episodes as a smooth function of their moves and powers, for D draws at once.

    A plan [D, B, n] has the form of B design vectors, with each block's moves in place of its positions:
    an early move then shifts the rest of the track, which a gradient in positions would take long to do.
    """

    def __init__(self, scenario: Scenario, draws: Draws, start: Designs) -> None:
        self.scenario, self.x0 = scenario, pack_designs(scenario, start)
        self._powers = design_parts(scenario).powers
        rows, blocks = np.divmod(np.arange(len(draws) * scenario.num_blocks), scenario.num_blocks)
        self._walk = Walk(scenario, draws[rows], blocks + 1)
        self.standing = np.repeat(self.x0[:, None], scenario.num_blocks, axis=1)
        self._rates = self._rates_of(self.standing)

    def _rates_of(self, xs: Array) -> Array:
        return self._walk.rates(_as_rows(xs)).reshape(*xs.shape[:2], -1)

    def _changes(self, xs: Array) -> Array:
        return np.asarray(np.diff(xs, axis=1, prepend=self.x0[:, None]))

    def vectors(self, plan: Array) -> Array:
        """The design vectors [D, B, n] that a plan goes through, whether within limits or not."""
        xs = self.standing + plan.cumsum(axis=1)
        xs[..., self._powers] = self.standing[..., self._powers] + plan[..., self._powers]
        return xs

    def plan_of(self, tracks: Tracks) -> Array:
        """The plan [D, B, n] that goes through these tracks."""
        xs = pack_designs(self.scenario, tracks.block_designs()).reshape(self.standing.shape)
        plan = self._changes(xs)
        plan[..., self._powers] = (xs - self.standing)[..., self._powers]
        self._rates = self._rates_of(xs)
        return plan

    def gradient(self, plan: Array, smoothing_m: float, instant: float = 0.0) -> Array:
        """B times the gradient [D, B, n] of ln(bits / joules), less penalties on the limits.

        Of the J instants of a block it takes only number floor(`instant` · J), for `instant` in [0, 1).
        """
        scenario, xs = self.scenario, self.vectors(plan)
        moves_m = antennas_of(scenario, plan)
        lengths_m = np.sqrt(moves_m.real**2 + moves_m.imag**2 + smoothing_m**2)
        longest_m = lengths_m.max(axis=-1, keepdims=True)
        leading = np.exp((lengths_m - longest_m) / smoothing_m)  # a soft choice of the longest move
        leading /= leading.sum(axis=-1, keepdims=True)
        sending = np.maximum(1 - (longest_m - smoothing_m) / reach_m(scenario), 1e-3)

        # The bits, by the positions and powers. The last call's rates normalise, which saves an evaluation.
        mean_rate = np.mean(sending * self._rates.sum(axis=-1, keepdims=True), axis=1, keepdims=True) + 1e-30
        earlier = sending.ravel() * np.floor(instant * self._walk.instants) / self._walk.instants
        ahead = -earlier if earlier.any() else 0
        rates, gradient = self._walk.slopes(_as_rows(xs), (mean_rate / sending).ravel(), ahead)
        self._rates, gradient = rates.reshape(self._rates.shape), gradient.reshape(xs.shape)

        # The joules, by the powers.
        moving_j = scenario.antenna_energy_j_per_m * (lengths_m - smoothing_m).sum(axis=-1)
        mean_j = np.mean(scenario.block_s * total_power_w_of(scenario, xs) + moving_j, axis=1)[:, None, None]
        gradient[..., self._powers] -= scenario.block_s * powers_w_of(scenario, xs) / mean_j

        # A move shifts the positions of all later blocks, and costs energy and time in its own.
        by_move = antennas_of(scenario, gradient)
        by_move += STIFFNESS / scenario.wavelength_m**2 * _way_back_m(scenario, xs)
        by_move[:, ::-1] = by_move[:, ::-1].cumsum(axis=1)
        time_price = self._rates.sum(axis=-1, keepdims=True) / mean_rate / reach_m(scenario)
        by_move -= moves_m * ((scenario.antenna_energy_j_per_m / mean_j + time_price * leading) / lengths_m)
        return gradient

    def follow(self, plan: Array) -> Array:
        """The design vectors [D, B, n] that keep as close to the plan as the limits allow."""
        mover, xs = Mover(self.scenario), [self.x0]
        for target in self.vectors(plan).swapaxes(0, 1):
            xs.append(mover.move(xs[-1], target - xs[-1]))
        return np.stack(xs[1:], axis=1)

    def with_power_control(self, xs: Array, held: Collection[str]) -> tuple[Array, Array]:
        """The design vectors xs [D, B, n] after the trackers' power control, and their EE in bit/J, [D]."""
        scenario = self.scenario
        distances_m = distances_m_of(scenario, self._changes(xs))
        sending = sending_share(scenario, distances_m).ravel()
        controlled, rates, _ = control_powers(scenario, self._walk, _as_rows(xs), sending, held)
        xs, rates_bps = controlled.reshape(xs.shape), rates * scenario.bandwidth_hz / log(2)
        accounts = block_accounts(
            scenario, rates_bps.reshape(self._rates.shape), total_power_w_of(scenario, xs), distances_m
        )
        return xs, accounts.bits.sum(axis=1) / accounts.joules.sum(axis=1)


def _as_rows(xs: Array) -> Array:
    return xs.reshape(-1, xs.shape[-1])


def _way_back_m(scenario: Scenario, xs: Array) -> Array:
    """For design vectors [..., n], the way x + jz [..., A] back into the regions and out of the spacing."""
    parts = design_parts(scenario)
    back_m = np.clip(xs, *parts.box(0.0)) - xs
    for part in parts:
        if not part.keeps_spacing:
            continue
        places_m, pushes_m = xs[..., part.at].view(complex), back_m[..., part.at].view(complex)
        for other in range(1, part.count):
            apart_m = places_m[..., :other] - places_m[..., other, None]
            push_m = apart_m * np.maximum(scenario.min_spacing_m / (np.abs(apart_m) + 1e-12) - 1, 0)
            pushes_m[..., :other] += push_m
            pushes_m[..., other] -= push_m.sum(axis=-1)
    return antennas_of(scenario, back_m)


def _optimise(planner: Planner, free: Array, iterations: int) -> Array:
    """Adam from standing still, with a falling step and a falling smoothing. Returns the plan.

    The iterations take turns over the J instants of a block, so that the mean over them costs nothing more.
    """
    scenario, parts = planner.scenario, design_parts(planner.scenario)
    plan, mean, square = np.zeros((3, *planner.standing.shape))
    first_steps = free * np.where(parts.mask("power_w"), POWER_RATE, MOVE_RATE * scenario.wavelength_m)
    power_headroom = -planner.standing[..., parts.powers]
    for done, smoothing_m in enumerate(scenario.wavelength_m * np.geomspace(*SMOOTHING, iterations)):
        gradient = planner.gradient(plan, smoothing_m, instant=done * _GOLDEN_RATIO % 1)
        mean += (1 - _DECAYS[0]) * (gradient - mean)
        square += (1 - _DECAYS[1]) * (gradient * gradient - square)
        unbias = np.sqrt(1 - _DECAYS[1] ** (done + 1)) / (1 - _DECAYS[0] ** (done + 1))
        plan += (unbias * (1 - done / iterations) ** 2 * first_steps) * mean / (np.sqrt(square) + 1e-12)
        plan[..., parts.powers] = np.minimum(plan[..., parts.powers], power_headroom)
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
    antennas then follow that plan within all limits, unless standing still is better. Either way, a power
    control keeps the minimum rates where it can. The result is a local optimum, and not a bound.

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
    most_blocks = MAX_NUMBERS // numbers_per_channel(scenario)
    if scenario.num_blocks > most_blocks:
        raise InputError(
            f"plan holds the channels of all blocks at once, and with these paths and arrays is limited to "
            f"{most_blocks:,} blocks, not {scenario.num_blocks:,}; "
            "lower num_blocks, or use gradient or policy"
        )

    def follow(believed: Scenario, estimate: Draws, first: Designs) -> Tracks:
        planner = Planner(believed, estimate, first)
        planned = planner.follow(_optimise(planner, free, iterations))
        moving, moving_ee = planner.with_power_control(planned, held)
        standing, standing_ee = planner.with_power_control(planner.standing, held)
        xs = np.where((moving_ee < standing_ee)[:, None, None], standing, moving)
        return unpack_tracks(believed, first, xs)

    return follow_in_pieces(follow, scenario, draws, start, held, min(16, most_blocks // scenario.num_blocks))
