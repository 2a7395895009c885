"""The kernel when users walk: channels that age block by block, moves within all limits, and the start."""

import math
from collections.abc import Collection

import numpy as np

from farenv.kernel.physics.evaluator import Evaluator
from farenv.kernel.physics.spacing import Spacer
from farenv.kernel.search.local import FINE, LocalSearch, Space, climb
from farenv.kernel.stepping.tracking_loops import span_boxes
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import estimate_draws
from farenv.model.loading import accepts_scenario_names
from farenv.model.motion import count_instants, doppler_rad_per_s, reach_m
from farenv.model.packing import pack_designs, unpack_designs
from farenv.model.parts import ORIGIN_FIELDS, design_parts
from farenv.model.paths import user_hop
from farenv.model.scenario import Scenario
from farenv.model.starts import common_layout
from farenv.model.tracks import Tracks, check_tracking

RATE_MARGIN = 1.25  # a minimum rate pulls on the gradient before it is missed, as moving shortens the block
_START_STEPS = 120
# With these step lengths, chosen on training draws, so short a climb gains nearly all that a long one would.
_START_SCALES = {
    **dict.fromkeys((*ORIGIN_FIELDS, "relay_in_antennas_m", "relay_out_antennas_m"), 1.6),
    "power_w": 0.3,
}
_STARTS_AT_ONCE = 256
LOWEST_LOG_POWER = -12 * math.log(10)  # ln(p / Pmax) at -120 dB


def antennas_of(scenario: Scenario, vectors: Array) -> Array:
    """A view of the A antennas in design vectors [..., n], each as x + jz, [..., A]."""
    return vectors[..., design_parts(scenario).antennas].view(complex)


def powers_w_of(scenario: Scenario, x: Array) -> Array:
    """The transmit powers of design vectors [..., n], [..., K]."""
    return np.asarray(np.exp(x[..., design_parts(scenario).powers]) * scenario.max_powers_w)


def unpack_tracks(scenario: Scenario, start: Designs, xs: Array) -> Tracks:
    """The tracks that begin at `start` and go through the design vectors xs [D, B, n]."""
    antennas_m = xs[..., design_parts(scenario).antennas].reshape(*xs.shape[:2], -1, 2).copy()
    return Tracks(start=start, antennas_m=antennas_m, power_w=powers_w_of(scenario, xs))


def free_variables(scenario: Scenario, held: Collection[str] = ()) -> Array:
    """Which entries [n] of a design vector a track may change.

    These are the antennas that have room to move and the powers, but for the `held` design fields.
    """
    check_tracking(scenario, 1)
    parts = design_parts(scenario)
    low, high = parts.box(LOWEST_LOG_POWER)
    return np.asarray((low < high) & ~parts.mask(ORIGIN_FIELDS) & ~parts.mask(held))


def distances_m_of(scenario: Scenario, change: Array) -> Array:
    """How far each antenna goes [..., A] when design vectors change by `change` [..., n]."""
    moves_m = antennas_of(scenario, change)
    return np.asarray(np.sqrt(moves_m.real**2 + moves_m.imag**2))


def total_power_w_of(scenario: Scenario, x: Array) -> Array:
    """The transmit and circuit power of design vectors [..., n], [...]."""
    return np.asarray(powers_w_of(scenario, x).sum(axis=-1) + scenario.circuit_power_w)


class Walk:
    """The channels of D draws as their users walk. Rates are in nat/s/Hz, with MMSE combiners.

    Args:
        scenario: The scenario of the draws.
        draws: The channels at t = 0.
        blocks: How many blocks each has already aged, [D] or one number.

    Attributes:
        gains: The present gains of the users' paths, the line of sight first, [D, K, 1 + Lu].
        turn_rad: How far each gain turns in one block, [D, K, 1 + Lu].
        instants: J, the number of instants over which `farenv.score_tracks` averages a block, [D].
    """

    def __init__(self, scenario: Scenario, draws: Draws, blocks: Array | int = 0) -> None:
        stricter = scenario.replace(min_rate_bps=np.minimum(RATE_MARGIN * scenario.min_rates_bps, 1e15))
        self._evaluator = Evaluator(stricter, draws)
        min_rates = np.log1p(stricter.min_sinrs)
        self._shortfall_weights = np.divide(1, min_rates, out=np.zeros(len(min_rates)), where=min_rates > 0)
        gains, doppler = user_hop(scenario, draws).gains, doppler_rad_per_s(scenario, draws)
        self.turn_rad = np.zeros(gains.shape)
        self.turn_rad[..., 1 : 1 + doppler.shape[-1]] = doppler * scenario.block_s
        self.gains = gains * np.exp(1j * self.turn_rad * np.reshape(blocks, (-1, 1, 1)))
        self.instants = count_instants(scenario, draws)
        self._turns: dict[int, Array] = {}  # the factors on the gains, by the number of blocks ahead
        self._loaded: int | None = None  # how far ahead the evaluator's gains are

    def _later_gains(self, ahead: int) -> Array:
        if ahead == 0:
            return self.gains
        if ahead not in self._turns:
            self._turns[ahead] = np.exp(1j * ahead * self.turn_rad)
        return np.asarray(self.gains * self._turns[ahead])

    def _at(self, ahead: int | Array) -> Evaluator:
        """The evaluator some blocks from now: a whole number, or any number for each draw [D]."""
        if isinstance(ahead, np.ndarray):
            self._evaluator.set_user_gains(self.gains * np.exp(1j * ahead[:, None, None] * self.turn_rad))
            self._loaded = None
        elif ahead != self._loaded:
            self._evaluator.set_user_gains(self._later_gains(ahead))
            self._loaded = ahead
        return self._evaluator

    def advance(self) -> None:
        """Let one block pass."""
        self.gains, self._loaded = self._later_gains(1), None

    def rates(self, x: Array, ahead: int | Array = 0) -> Array:
        """The rates [D, K] of design vectors x [D, n], now or some blocks ahead."""
        return self._at(ahead).rates(x)

    def block_rates(self, x: Array, sending: Array) -> Array:
        """The mean rates [D, K] over the J instants of the block that ends now, given (T - τ)/T [D]."""
        total = self.rates(x)
        for j in range(1, self.instants.max()):
            total += (j < self.instants)[:, None] * self.rates(x, -sending * j / self.instants)
        return np.asarray(total / self.instants[:, None])

    def slopes(self, x: Array, sum_rates: Array, ahead: int | Array = 0) -> tuple[Array, Array]:
        """The rates r_k [D, K] some blocks ahead, and the gradient [D, n] at that time of

            Σ_k r_k / `sum_rates` - Σ_k max(0, 1 - r_k / (1.25 · minimum rate of k)).

        The second term steers away from outages.
        """
        return self._at(ahead).rates_and_gradient(x, 1 / sum_rates[:, None], self._shortfall_weights)


class Mover:
    """Changes design vectors within the region, spacing, speed and power limits."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._spacer = scenario, Spacer(scenario)
        self._limits = np.stack(design_parts(scenario).box(LOWEST_LOG_POWER))

    def move(self, x: Array, change: Array) -> Array:
        """x + change [D, n] or as near as the limits allow. No antenna goes farther than it was told to."""
        boxes = np.empty((3, *x.shape))
        span_boxes(x, change, self._scenario.num_users, reach_m(self._scenario), self._limits, boxes)
        # Spacing is repaired inside the box that each move spans, so a repair cannot lengthen it.
        return self._spacer.move(x, *boxes)


def start_vectors(scenario: Scenario, estimate: Draws, held: Collection[str] = ()) -> Array:
    """The design vectors of `tracking_start`, [D, n], from the channels as they are known."""
    space, where = Space(scenario, held=held), design_parts(scenario).slices()
    for name, factor in _START_SCALES.items():
        space.scale[where[name]] *= factor
    x = pack_designs(scenario, common_layout(scenario, len(estimate)))
    for first in range(0, len(x), _STARTS_AT_ONCE):
        rows = np.arange(first, min(first + _STARTS_AT_ONCE, len(x)))
        search = LocalSearch(space, estimate[rows], x[rows])
        search.run(x[rows], _START_STEPS)
        x[rows] = search.best["x"]
        # A climb that runs along a minimum rate or the spacing needs longer.
        if len(slow := rows[search.climbs["violation"] >= FINE.margin]):
            x[slow] = climb(scenario, estimate[slow], x[slow], held=held, steps=3 * _START_STEPS)
    return x


@accepts_scenario_names
def tracking_start(scenario: Scenario, draws: Draws, *, held: Collection[str] = ()) -> Designs:
    """The design for t = 0 from which every tracking method, and the environment, begins.

    It is one local climb of the EE from `farenv.starting_designs`, on the estimate where the scenario
    has errors. It depends on the draw alone, and costs no bits and no joules.

    Args:
        scenario: The scenario of the draws.
        draws: D true channels at t = 0.
        held: Design fields that stay as `farenv.starting_designs` has them.

    Returns:
        D designs, with MMSE combiners.
    """
    check_tracking(scenario, 1)
    draws.check(scenario)
    x = start_vectors(scenario, estimate_draws(scenario, draws), held)
    return with_mmse(scenario, draws, unpack_designs(scenario, draws, x))
