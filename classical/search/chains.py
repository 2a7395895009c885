"""Setting up the chains of restarts for each draw."""

import numpy as np

from classical.search.restarts import run_chain
from farenv.kernel.physics.link import Links
from farenv.kernel.search.local import Precision, Space
from farenv.model.arrays import Array
from farenv.model.parts import design_parts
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
CROWDED_PATIENCE = 30.0  # with more users than streams, climbs creep along the minimum rates


def region_span_m(scenario: Scenario) -> float:
    """How far apart, along each axis, a random design may put the two regions."""
    return 0.9 * scenario.wavelength_m


def _hop_powers(links: Links, hop: str) -> Array:
    """The mean of Σ |entry|² over the columns of each group of a hop's paths, [D, groups]."""
    gains, frozen = links[f"{hop}.gains"], links[f"{hop}.frozen"]
    of_paths = np.sum(np.abs(gains) ** 2, axis=2) * frozen[0].size / gains.shape[1]
    return np.asarray(
        of_paths + np.sum(np.abs(frozen) ** 2, axis=1).reshape(*gains.shape[:2], -1).sum(axis=2)
    )


def fits_float32(links: Links) -> Array:
    """For each draw [D], whether float32 resolves its phases and the noise beside the strongest signal."""
    scenario, strengths_w = links.scenario, links["user_strength_w"]
    losses = np.maximum(np.abs(links["user_depth_m"]), 1e-9) ** -scenario.path_loss_exponent
    received_w = np.sum(_hop_powers(links, "user_paths") * strengths_w * losses, axis=1)
    per_w = gain_per_w = np.ones(len(received_w))
    phase_rad = scenario.wavenumber_per_m * max(max(part.box_m) for part in design_parts(scenario))
    if scenario.has_relay:
        per_w, loss = links["bs_strength_per_w"], scenario.wall_distance_m**-scenario.path_loss_exponent
        gain_per_w = _hop_powers(links, "bs_paths")[:, 0] * per_w * loss * scenario.num_relay_in_antennas
        wall_m = max(scenario.wall_length_m, scenario.wall_height_m, scenario.wall_width_m)
        phase_rad = max(phase_rad, max(scenario.wall_wavenumber_per_m, scenario.wavenumber_per_m) * wall_m)
    sizes = np.column_stack([received_w, gain_per_w, per_w, strengths_w.max(axis=1)])
    snr = gain_per_w * (received_w + links.relay.noise_w)
    ordinary = np.all((sizes > 1e-20) & (sizes < 1e20), axis=1) & (snr > 1e-4) & (snr < 1e9)
    return np.asarray(ordinary & (phase_rad < 1e5) & (links.relay.max_transmit_power_w == 0))


class Chains:
    """Chains of restarts on the draws of `links`, each at `dtypes[row]`: the least precision it needs."""

    def __init__(self, space: Space, links: Links) -> None:
        self._space, scenario = space, space.scenario
        self._draws = links
        self.dtypes = [np.float32 if fits else np.float64 for fits in fits_float32(self._draws)]
        self._records = {}
        precision = (
            ROUGH if scenario.num_users == scenario.streams else ROUGH._replace(patience=CROWDED_PATIENCE)
        )
        for dtype in set(self.dtypes):
            link = Links(scenario, None, space.relay, dtype)
            self._records[dtype] = link, link.new_work(), space.new_climbs(None, precision, dtype)
        # A relay antenna is re-placed three times as often as another: it matters more.
        times = {
            "user_antennas_m": 1,
            "relay_in_antennas_m": 3,
            "relay_out_antennas_m": 3,
            "bs_antennas_m": 1,
        }
        movable = [part for part in space.parts if max(part.box_m) > 0 and not space.held[part.at.start]]
        starts = [
            np.arange(part.at.start, part.at.stop, 2).repeat(times.get(part.name, 0)) for part in movable
        ]
        self._movable = np.concatenate([np.zeros(0, int), *starts])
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
        merit = run_chain(
            link.memory,
            work.memory,
            climbs.memory,
            best,
            best.copy(),
            self._movable,
            self._space.high,
            self._span_m,
            evaluations,
            from_start,
            rng,
        )
        return merit, best
