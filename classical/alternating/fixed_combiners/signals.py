"""How each array enters the combined signals z = Ω^H H0 Θ X, from the paths of both hops."""

from collections.abc import Iterator

import numpy as np

from classical.alternating.fixed_combiners.bounds import ArrayTerms
from classical.alternating.iterate import Iterate
from farenv.model.arrays import Array, adjoint
from farenv.model.channel import wall_matrix
from farenv.model.parts import ANTENNA_FIELDS
from farenv.model.paths import Hop, bs_hop, user_hop


def _terms(hop: Hop, receivers_m: Array, senders_m: Array) -> Array:
    """One draw's terms, complex [M, S, P + 1]: the paths and then the frozen part."""
    return np.concatenate(
        [hop.terms(receivers_m[None], senders_m[None])[0], hop.frozen[0, ..., None]], axis=-1
    )


def _waves(vectors_per_m: Array, extra_rows: int = 0) -> Array:
    """Wave vectors [1, G, P, 2] as complex [G + extra_rows, P + 1]; what is added is zero."""
    return np.pad(vectors_per_m[0] @ np.array([1, 1j]), ((0, extra_rows), (0, 1)))


class Signals:
    """The combined signals of one iterate whose combiners are fixed."""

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
            corner_m=complex(*scenario.region_m(block)),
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
        # X path by path, [Mu, K + Mu, P + 1]. The relay's noise has only a frozen part.
        sources = np.zeros((relay_in, users + relay_in, self._users.gains.shape[-1] + 1), complex)
        sources[:, users:, -1] = np.sqrt(channel.relay_noise_w) * np.eye(relay_in)

        def receive() -> Array:
            sources[:, :users] = _terms(self._users, u_m, t_m) * amplitude
            return sources.sum(axis=-1)

        def cross() -> Array:
            return wall_matrix(scenario, (b_m + apart_m)[:, None] - u_m)

        inside, wall, own = receive(), cross(), np.eye(users, users + relay_in, dtype=complex)[..., None]
        while True:
            bs_terms = _terms(self._bs, r_m, b_m)
            heard = listening @ bs_terms.sum(axis=-1)  # Ω^H H0
            through = heard @ wall
            # t_k turns the paths of column k of X.
            plane = through @ sources[:, :users].swapaxes(0, 1)
            yield self._array("user_antennas_m", plane, own, by_output=True), through @ inside

            # u_m turns row m of X, and column m of Θ.
            z, paths = through @ receive(), wall.T[:, None] * heard
            yield self._array("relay_in_antennas_m", sources, paths, b_m + apart_m, by_output=False), z

            # b_m turns column m of H0, and row m of Θ.
            inside, wall = receive(), cross()
            plane, paths = listening @ bs_terms.swapaxes(0, 1), wall[:, None] * inside.T
            z = heard @ wall @ inside
            yield self._array("relay_out_antennas_m", plane, paths, u_m - apart_m, by_output=True), z

            # r_n turns row n of H0.
            wall = cross()
            plane = (wall @ inside).T @ _terms(self._bs, r_m, b_m)
            z = listening @ plane.sum(axis=-1)
            yield self._array("bs_antennas_m", plane, listening.T[..., None], by_output=False), z
