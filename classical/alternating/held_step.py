"""`paper`'s sweep: each antenna in turn moves under the bounds of `phase_bounds`, with Ω held."""

import math
from collections.abc import Iterator

import numpy as np

from classical.alternating.antenna_moves import spacing_cuts, spacing_m_of
from classical.alternating.held_problem import HeldProblem, best_move, signal_and_rest
from classical.alternating.iterate import Iterate
from classical.alternating.jets import length
from classical.alternating.phase_bounds import ArrayTerms, expand, moved_signals
from farenv.kernel.compiling import compiled, inner
from farenv.model.arrays import Array, adjoint
from farenv.model.channel import wall_matrix
from farenv.model.designs import ANTENNA_FIELDS
from farenv.model.grids import TOLERANCE_M
from farenv.model.paths import Hop, bs_hop, user_hop


@inner
def _sum_rate(signals: Array, least_rates: Array) -> float:
    """The true sum rate in nat/s/Hz, or -inf if a floor is missed."""
    total = 0.0
    for k in range(len(least_rates)):
        signal, rest = signal_and_rest(signals, k)
        rate = math.log1p(signal / rest)
        total += rate if rate >= least_rates[k] else -math.inf
    return total


@compiled
def _move_array(
    terms: ArrayTerms, points_m: Array, spacing_m: float, signals: Array, min_sinrs: Array, least_rates: Array
) -> float:
    """One SCA step of each antenna in `points_m`, in place. A step stands only if it truly gains.

    Returns the sum rate.
    """
    size_m, rate = terms.region_size_m, _sum_rate(signals, least_rates)
    for antenna in range(len(points_m)):
        here_m = points_m[antenna]
        normals, room_m = spacing_cuts(points_m, antenna, size_m, spacing_m)
        z = expand(terms, antenna, here_m, signals)
        there_m = here_m + best_move(HeldProblem(z, min_sinrs, normals, room_m))
        there_m = complex(min(max(there_m.real, 0.0), size_m), min(max(there_m.imag, 0.0), size_m))
        moved = moved_signals(terms, antenna, here_m, there_m - here_m, signals)
        new_rate = _sum_rate(moved, least_rates)
        for other in range(len(points_m)):
            if other != antenna and length(points_m[other] - there_m) < spacing_m - TOLERANCE_M / 2:
                new_rate = -math.inf
        if new_rate > rate:
            points_m[antenna], signals, rate = there_m, moved, new_rate
    return rate


def _terms(hop: Hop, receivers_m: Array, senders_m: Array) -> Array:
    """One draw's terms, complex [M, S, P + 1]: the paths and then the frozen part."""
    return np.concatenate(
        [hop.terms(receivers_m[None], senders_m[None])[0], hop.frozen[0, ..., None]], axis=-1
    )


def _waves(vectors_per_m: Array, extra_rows: int = 0) -> Array:
    """Wave vectors [1, G, P, 2] as complex [G + extra_rows, P + 1]; what is added is zero."""
    return np.pad(vectors_per_m[0] @ np.array([1, 1j]), ((0, extra_rows), (0, 1)))


class HeldMover:
    """Takes position steps on one iterate that holds its combiners."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, scenario = iterate, iterate.scenario
        self._users, self._bs = user_hop(scenario, iterate.draw), bs_hop(scenario, iterate.draw)
        users, relay_in, relay_out, bs = scenario.sizes
        waves = (
            _waves(-self._users.departures_per_m)[:, None],
            _waves(self._users.arrivals_per_m, relay_in),
            _waves(-self._bs.departures_per_m),
            _waves(self._bs.arrivals_per_m),
        )
        rows = (users, users), (relay_in, users + relay_in), (relay_out, users), (bs, users + relay_in)
        self._waves = {
            block: np.broadcast_to(each, (*shape, each.shape[-1])).copy()
            for block, each, shape in zip(ANTENNA_FIELDS, waves, rows, strict=True)
        }
        terms, z = next(self.arrays(iterate.x))
        _move_array(terms, np.zeros(0, complex), 0.0, z, iterate.min_sinrs, iterate.least_rates)  # compiles

    def _array(
        self, block: str, plane: Array, wall: Array, opposite_m: Array | None = None, *, by_output: bool
    ) -> ArrayTerms:
        scenario = self.iterate.scenario
        return ArrayTerms(
            plane=np.ascontiguousarray(plane),
            waves_per_m=self._waves[block],
            wall=np.ascontiguousarray(wall),
            opposite_m=np.zeros(1, complex) if opposite_m is None else opposite_m.view(complex)[:, 0],
            wall_wavenumber_per_m=0.0 if opposite_m is None else scenario.wall_wavenumber_per_m,
            wall_width_m=scenario.wall_width_m,
            region_size_m=scenario.region_size_m,
            by_output=by_output,
        )

    def arrays(self, x: Array) -> Iterator[tuple[ArrayTerms, Array]]:
        """For T, U, B, R, T, ... the array's terms, and z [K, K + Mu], at the iterate's powers and Ω.

        Before it asks for the next, the caller may move that array's antennas in x.
        """
        scenario, (channel, design) = self.iterate.scenario, self.iterate.channel()
        users, relay_in = scenario.sizes[:2]
        t_m, u_m, b_m, r_m = (x[self.iterate.where[block]].reshape(-1, 2) for block in ANTENNA_FIELDS)
        apart_m = x[2:4] - x[:2]
        amplitude = np.sqrt(design.power_w[0] * channel.user_gain[0])[:, None]
        listening = adjoint(design.combiners[0]) * np.sqrt(channel.bs_gain[0] / channel.bs_noise_w)
        wall = channel.wall[0]
        sources = np.zeros((relay_in, users + relay_in, self._users.gains.shape[-1] + 1), complex)
        sources[:, users:, -1] = np.sqrt(channel.relay_noise_w) * np.eye(relay_in)

        sources[:, :users] = _terms(self._users, u_m, t_m) * amplitude
        inside, own = sources.sum(axis=-1), np.eye(users, users + relay_in, dtype=complex)[..., None]
        while True:
            bs_terms = _terms(self._bs, r_m, b_m)
            heard = listening @ bs_terms.sum(axis=-1)
            through = heard @ wall
            plane = through @ sources[:, :users].swapaxes(0, 1)
            yield self._array("user_antennas_m", plane, own, by_output=True), through @ inside

            sources[:, :users] = _terms(self._users, u_m, t_m) * amplitude
            z, paths = through @ sources.sum(axis=-1), wall.T[:, None] * heard
            yield self._array("relay_in_antennas_m", sources, paths, b_m + apart_m, by_output=False), z

            sources[:, :users] = _terms(self._users, u_m, t_m) * amplitude
            inside, wall = sources.sum(axis=-1), wall_matrix(scenario, (b_m + apart_m)[:, None] - u_m)
            z, plane, paths = (
                heard @ wall @ inside,
                listening @ bs_terms.swapaxes(0, 1),
                wall[:, None] * inside.T,
            )
            yield self._array("relay_out_antennas_m", plane, paths, u_m - apart_m, by_output=True), z

            wall = wall_matrix(scenario, (b_m + apart_m)[:, None] - u_m)
            plane = (wall @ inside).T @ _terms(self._bs, r_m, b_m)
            z = listening @ plane.sum(axis=-1)
            yield self._array("bs_antennas_m", plane, listening.T[..., None], by_output=False), z

    def sweep(self, limit: int, tolerance: float) -> None:
        """Give every antenna that may move one step, until a sweep gains less than the share `tolerance`."""
        iterate, x = self.iterate, self.iterate.x.copy()
        arrays, rate = self.arrays(x), iterate.rates.sum()
        for _ in range(limit):
            before = rate
            for block, (terms, z) in zip(ANTENNA_FIELDS, arrays, strict=False):
                if iterate.may_move(block):
                    points_m = x[iterate.where[block]].view(complex)
                    spacing_m = spacing_m_of(iterate.scenario, block)
                    rate = _move_array(terms, points_m, spacing_m, z, iterate.min_sinrs, iterate.least_rates)
            if rate <= before * (1 + tolerance):
                break
        iterate.offer(x)
