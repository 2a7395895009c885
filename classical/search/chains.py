"""Setting up the chains of restarts for each draw."""

from collections.abc import Sequence

import numpy as np

from classical.search.restarts import run_chain
from farenv.kernel.physics.link import Links
from farenv.kernel.search.local import Precision, Space
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.packing import USER_AT
from farenv.model.paths import bs_hop, user_hop
from farenv.model.scenario import Scenario

ROUGH = Precision(
    tolerance=2e-3,
    accepted_violation=0.04,
    first_rate_stiffness=8.0,
    first_spacing_stiffness=30.0,
    stiffening=3.0,
    round_length=300,
    max_rounds=6,
    patience=10.0,
    margin=0.0,
    memory=6,
)
CROWDED_PATIENCE = 30.0  # with more users than streams, climbs creep along the floors


def region_span_m(scenario: Scenario) -> float:
    """How far apart, along each axis, a random design may put the two regions."""
    return 0.9 * scenario.wavelength_m


def fits_float32(links: Links, draws: Draws) -> Array:
    """For each draw [D], whether float32 resolves its phases and the noise beside the strongest signal."""
    scenario = links.scenario
    user, bs = (
        np.sum(np.abs(hop.gains) ** 2, axis=2) * hop.frozen[0].size / hop.gains.shape[1]
        + np.sum(np.abs(hop.frozen) ** 2, axis=1).reshape(*hop.gains.shape[:2], -1).sum(axis=2)
        for hop in (user_hop(scenario, draws), bs_hop(scenario, draws))
    )
    strengths_w, per_w = links["user_strength_w"], links["bs_strength_per_w"]
    received_w = np.sum(user * strengths_w * links["user_depth_m"] ** -scenario.path_loss_exponent, axis=1)
    gain_per_w = bs[:, 0] * per_w * scenario.wall_distance_m**-scenario.path_loss_exponent * scenario.sizes[1]
    sizes = np.column_stack([received_w, gain_per_w, per_w, strengths_w.max(axis=1)])
    snr = gain_per_w * (received_w + links.relay.noise_w)
    phase_rad = max(scenario.wall_wavenumber_per_m, scenario.wavenumber_per_m) * max(
        scenario.wall_length_m, scenario.wall_height_m, scenario.wall_width_m
    )
    ordinary = np.all((sizes > 1e-20) & (sizes < 1e20), axis=1) & (snr > 1e-4) & (snr < 1e9)
    return np.asarray(ordinary & (phase_rad < 1e5) & (links.relay.max_transmit_power_w == 0))


class Chains:
    """Chains of restarts on some draws, each at `dtypes[row]`: by default the lowest that serves it."""

    def __init__(self, space: Space, draws: Draws, dtypes: Sequence[type] = ()) -> None:
        self._space, scenario = space, space.scenario
        self._draws = Links(scenario, len(draws), space.relay).load(draws)
        self.dtypes = dtypes or [
            np.float32 if fits else np.float64 for fits in fits_float32(self._draws, draws)
        ]
        self._records = {}
        precision = (
            ROUGH if scenario.num_users == min(scenario.sizes) else ROUGH._replace(patience=CROWDED_PATIENCE)
        )
        for dtype in set(self.dtypes):
            link = Links(scenario, None, space.relay, dtype)
            self._records[dtype] = link, link.new_work(), space.new_climbs(None, precision, dtype)
        # A relay antenna is re-placed three times as often as another: it matters more.
        antennas = np.arange(USER_AT, space.arrays.stop, 2).repeat(np.repeat([1, 3, 3, 1], scenario.sizes))
        self._movable = antennas[~space.held[antennas]]
        self._span_m = region_span_m(scenario)

    def run(
        self, row: int, start: Array, evaluations: int, from_start: bool, rng: np.random.Generator
    ) -> tuple[float, Array]:
        """One chain on draw `row`: the merit of its best point, and that point with its multipliers."""
        link, work, climbs = self._records[self.dtypes[row]]
        link.fill_from(self._draws, row)
        climbs.clear()
        climbs["scale"] = self._space.scale
        climbs["trial.low"], climbs["trial.high"] = self._space.box(start)
        best = np.concatenate([start, np.zeros(self._space.num_limits)])
        size_m = self._space.scenario.region_size_m
        merit = run_chain(
            link.memory,
            work.memory,
            climbs.memory,
            best,
            best.copy(),
            self._movable,
            size_m,
            self._span_m,
            evaluations,
            from_start,
            rng,
        )
        return merit, best
