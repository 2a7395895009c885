"""Where each hop lies in a draw, and the points of its regions that its phases refer to."""

from typing import NamedTuple

import numpy as np

from farenv.model.arrays import Array
from farenv.model.draws import BS_PATH_FIELDS, DIRECT_PATH_FIELDS, USER_PATH_FIELDS
from farenv.model.paths import wave_vectors
from farenv.model.scenario import Scenario


class HopFields(NamedTuple):
    """The names of one hop's fields in `Draws`, and of its antennas in `Designs`."""

    paths: tuple[str, str, str]  # gains, departures and arrivals
    line_of_sight: tuple[str, str]  # departure and arrival
    frozen: str
    shadowing: str
    antennas: tuple[str, str]  # senders and receivers


USER_HOP = HopFields(
    paths=USER_PATH_FIELDS,
    line_of_sight=("user_aod_rad", "relay_aoa_rad"),
    frozen="user_nlos",
    shadowing="user_shadowing",
    antennas=("user_antennas_m", "relay_in_antennas_m"),
)
BS_HOP = HopFields(
    paths=BS_PATH_FIELDS,
    line_of_sight=("relay_aod_rad", "bs_aoa_rad"),
    frozen="bs_nlos",
    shadowing="bs_shadowing",
    antennas=("relay_out_antennas_m", "bs_antennas_m"),
)
DIRECT_HOP = USER_HOP._replace(
    paths=DIRECT_PATH_FIELDS,
    line_of_sight=("user_aod_rad", "user_aoa_rad"),
    antennas=("user_antennas_m", "bs_antennas_m"),
)


def hops_of(scenario: Scenario) -> tuple[HopFields, ...]:
    """The hops of the scenario's link, from the users to the BS."""
    return (USER_HOP, BS_HOP) if scenario.has_relay else (DIRECT_HOP,)


def region_centres_m(scenario: Scenario, hop: HopFields) -> Array:
    """The (x, z) of the centre of the hop's sending region and of its receiving region, [2, 2].

    Each is measured from its region's corner, as antennas are.
    """
    return np.array([scenario.region_m(field) for field in hop.antennas]) / 2


def refer_phases(scenario: Scenario, gains: Array, aod_rad: Array, aoa_rad: Array, points_m: Array) -> Array:
    """The gains with which antennas at `points_m` get the channel that `gains` give at the corners.

        gain · exp(-j (arrival·r - departure·s)), with the wave vectors of the model's angles

    Args:
        scenario: Gives the wavelength.
        gains: Complex [..., L].
        aod_rad: The model's angles at the sender, [..., L, 2].
        aoa_rad: The same at the receiver.
        points_m: The (x, z) of s at the sender and of r at the receiver, [2, 2].
    """
    sender_m, receiver_m = points_m
    phase_rad = wave_vectors(scenario, aoa_rad) @ receiver_m - wave_vectors(scenario, aod_rad) @ sender_m
    return np.asarray(gains * np.exp(-1j * phase_rad))
