"""The one form of every hop: a frozen matrix plus plane waves, of which the first is the line of sight."""

import math
from dataclasses import dataclass

import numpy as np

from farenv.model.arrays import Array, Batch
from farenv.model.draws import BS_PATH_FIELDS, Draws, user_fields
from farenv.model.scenario import Scenario, rician_weights
from farenv.model.tensors import phasors

_TERMS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Hop(Batch):
    """The small-scale channel from S senders to M receivers as a function of where they stand.

        matrix[m, k] = frozen[m, k] + Σ_p gains[g, p] exp(j (arrivals[g, p]·r_m - departures[g, p]·s_k))

    Each user has paths of its own (G = S and g = k), and the antennas of FAR-B share theirs
    (G = 1). Path 0 is the line of sight, and the Rician weights are folded in.

    Attributes:
        gains: Complex [D, G, P].
        departures_per_m: Wave vectors (x, z) at the senders in rad/m, [D, G, P, 2].
        arrivals_per_m: Wave vectors (x, z) at the receivers in rad/m, [D, G, P, 2].
        frozen: The part that ignores the positions, complex [D, M, S].
    """

    gains: Array
    departures_per_m: Array
    arrivals_per_m: Array
    frozen: Array

    def terms(self, receivers_m: Array, senders_m: Array, paths: slice = slice(None)) -> Array:
        """Each path's term of the sum, complex [D, M, S, P].

        Args:
            receivers_m: Offsets (x, z) in m, [D, M, 2].
            senders_m: Offsets (x, z) in m, [D, S, 2].
            paths: Which of the paths.
        """
        arrivals = self.arrivals_per_m[:, :, paths]
        arrival = receivers_m @ arrivals.reshape(len(arrivals), -1, 2).swapaxes(1, 2)
        departure = (senders_m[:, :, None] * self.departures_per_m[:, :, paths]).sum(axis=-1)
        phase = arrival.reshape(*arrival.shape[:2], *arrivals.shape[1:3]) - departure[:, None]
        return self.gains[:, None, :, paths] * phasors(phase)

    def matrix(self, receivers_m: Array, senders_m: Array) -> Array:
        """The channel, complex [D, M, S], for offsets in m of shapes [D, M, 2] and [D, S, 2]."""
        size = max(1, _TERMS_AT_ONCE // math.prod(self.frozen.shape))
        total = self.frozen
        for first in range(0, self.gains.shape[-1], size):
            total = total + self.terms(receivers_m, senders_m, slice(first, first + size)).sum(axis=-1)
        return total


def wave_vectors(scenario: Scenario, angles_rad: Array) -> Array:
    """k0 sinθ (cosφ, sinφ) in rad/m, [..., 2], for angles (θ, φ) [..., 2]."""
    elevation, azimuth = angles_rad[..., :1], angles_rad[..., 1]
    direction = np.stack([np.cos(azimuth), np.sin(azimuth)], axis=-1)
    return np.asarray(scenario.wavenumber_per_m * np.sin(elevation) * direction)


def user_hop(scenario: Scenario, draws: Draws) -> Hop:
    """The hop from the users to FAR-U, or else to the BS, with the columns h_k; G = K, P = 1 + Lu."""
    arrival, paths = user_fields(scenario)
    return _hop(
        scenario,
        scenario.user_rician_factor,
        shape=(len(draws), scenario.num_users, scenario.path_counts[0]),
        line_of_sight=(draws.user_aod_rad, getattr(draws, arrival)),
        paths=[getattr(draws, name) for name in paths],
        frozen=draws.user_nlos,
    )


def bs_hop(scenario: Scenario, draws: Draws) -> Hop:
    """The hop from FAR-B to the BS, whose matrix is H0; G = 1 and P = 1 + Lb."""
    return _hop(
        scenario,
        scenario.bs_rician_factor,
        shape=(len(draws), 1, scenario.path_counts[1]),
        line_of_sight=(draws.relay_aod_rad, draws.bs_aoa_rad),
        paths=[getattr(draws, name) for name in BS_PATH_FIELDS],
        frozen=draws.bs_nlos,
    )


def _hop(
    scenario: Scenario,
    rician_factor: float,
    shape: tuple[int, int, int],
    line_of_sight: tuple[Array, Array],
    paths: list[Array],
    frozen: Array,
) -> Hop:
    count, links, scattered = shape
    los_weight, nlos_weight = rician_weights(rician_factor)
    # The scenario alone sets P: draws that leave their paths out get paths of no gain.
    gains = np.zeros((count, links, 1 + scattered), complex)
    angles_rad = np.zeros((2, *gains.shape, 2))
    gains[..., 0] = los_weight
    angles_rad[..., 0, :] = np.reshape(line_of_sight, (2, count, links, 2))
    if paths[0] is not None:
        gains[..., 1:] = nlos_weight * paths[0].reshape(shape)
        angles_rad[..., 1:, :] = np.reshape(paths[1:], (2, *shape, 2))
    departures, arrivals = wave_vectors(scenario, angles_rad)
    return Hop(gains=gains, departures_per_m=departures, arrivals_per_m=arrivals, frozen=nlos_weight * frozen)
