"""The `paths` observation: each hop at the antennas' present places, as a receiver could estimate it."""

from collections.abc import Collection

import numpy as np

from farenv.kernel.stepping.observing import LIMIT
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.parts import design_parts
from farenv.model.paths import Hop, bs_hop, user_hop
from farenv.model.scenario import Scenario

# The antennas that send and that receive in each hop.
HOPS = {
    "user_hop": ("user_antennas_m", "relay_in_antennas_m"),
    "wall_hop": ("relay_in_antennas_m", "relay_out_antennas_m"),
    "bs_hop": ("relay_out_antennas_m", "bs_antennas_m"),
}
SLOPE_UNIT = 4 * np.pi  # per wavelength: a path through the wall turns about this fast


def hops_between(fields: Collection[str]) -> dict[str, tuple[str, str]]:
    """`HOPS` for a design with these fields; without a relay there is one hop, from the users to the BS."""
    return HOPS if "relay_in_antennas_m" in fields else {"user_hop": ("user_antennas_m", "bs_antennas_m")}


def hop_lengths(scenario: Scenario) -> dict[str, int]:
    """How many numbers each hop adds to the observation: five complex ones for each entry of its matrix."""
    counts = scenario.antenna_counts
    return {hop: 10 * counts[first] * counts[last] for hop, (first, last) in hops_between(counts).items()}


def _through_paths(hop: Hop, receivers_m: Array, senders_m: Array) -> Array:
    terms = hop.terms(receivers_m, senders_m).swapaxes(1, 2)  # [D, S, M, P]
    slopes = 1j * (terms @ np.concatenate([hop.arrivals_per_m, -hop.departures_per_m], axis=-1))
    return np.concatenate(
        [(hop.frozen + terms.sum(axis=-1).swapaxes(1, 2))[:, None], slopes.transpose(0, 3, 2, 1)], 1
    )


def _through_wall(scenario: Scenario, receivers_m: Array, senders_m: Array) -> Array:
    offsets_m = np.moveaxis(receivers_m[:, :, None] - senders_m[:, None], -1, 1)
    paths_m = np.sqrt(np.sum(offsets_m**2, axis=1, keepdims=True) + scenario.wall_width_m**2)
    matrix = np.exp(-1j * scenario.wall_wavenumber_per_m * paths_m)
    slopes = -1j * scenario.wall_wavenumber_per_m * matrix * (offsets_m / paths_m)
    return np.concatenate([matrix, slopes, -slopes], axis=1)


class Sounder:
    """Measures the hops of D draws.

    A hop's slice is [5, receivers, senders, re/im]: its matrix, and the matrix's derivatives by x and z
    of the receiving and of the sending antenna. A derivative is the sum of each path's term times j and
    its wave vector, so the length does not depend on the number of paths. All five are divided by the
    matrix's root mean square, and the derivatives are in units of `SLOPE_UNIT`.
    """

    def __init__(self, scenario: Scenario, draws: Draws) -> None:
        self._scenario, self._user_hop = scenario, user_hop(scenario, draws)
        if scenario.has_relay:
            self._bs_hop = bs_hop(scenario, draws)

    def _hops(self, x: Array) -> list[Array]:
        points_m = [x[:, part.at].reshape(len(x), -1, 2) for part in design_parts(self._scenario)]
        if not self._scenario.has_relay:
            users, bs = points_m
            return [_through_paths(self._user_hop, bs, users)]
        inner, outer, users, relay_in, relay_out, bs = points_m
        return [
            _through_paths(self._user_hop, relay_in, users),
            _through_wall(self._scenario, outer + relay_out, inner + relay_in),
            _through_paths(self._bs_hop, bs, relay_out),
        ]

    def measure(self, x: Array) -> dict[str, Array]:
        """Each hop's slice [D, length] by name, for design vectors x [D, n]."""
        slices = {}
        for name, hop in zip(hops_between(self._scenario.antenna_counts), self._hops(x), strict=True):
            hop[:, 1:] *= self._scenario.wavelength_m / SLOPE_UNIT
            numbers = np.ascontiguousarray(hop).reshape(len(x), 5, -1).view(float)
            size = np.sqrt(2 * np.mean(numbers[:, :1] ** 2, axis=2, keepdims=True)) + 1e-150
            slices[name] = np.clip(numbers / size, -LIMIT, LIMIT).reshape(len(x), -1)
        return slices
