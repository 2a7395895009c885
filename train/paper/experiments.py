"""The points behind each figure of the paper, with the values that it leaves open chosen here."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from farenv.model.parts import ORIGIN_FIELDS
from farenv.model.scenario import Scenario

NOISE_DBM = {"thermal-bs": -104, "quiet-bs": -174}  # the two readings of the BS noise, in band
READINGS = tuple(NOISE_DBM)
RECTANGLE_M = [40, 20]
VARIABLE_GROUPS = {
    "reference points": ORIGIN_FIELDS,
    "user antennas": ("user_antennas_m",),
    "FAR-U antennas": ("relay_in_antennas_m",),
    "FAR-B antennas": ("relay_out_antennas_m",),
    "BS antennas": ("bs_antennas_m",),
    "powers": ("power_w",),
}


class Experiment(NamedTuple):
    """One figure: `key` takes each of `values` for each of `curves`.

    The paper's own algorithm, which is slow, takes `paper_values`, and a quick run takes `quick`.
    """

    title: str
    x_label: str
    key: str
    values: Sequence[Any]
    paper_values: Sequence[Any]
    quick: Sequence[Any]
    curves: Sequence[dict[str, float]]
    x_of: Callable[[Scenario], float]
    baselines: bool = False
    rectangle: bool = False

    @property
    def readings(self) -> tuple[str, ...]:
        """A sweep over the BS noise covers both of its readings at once."""
        return READINGS[:1] if self.key == "bs_noise_dbm" else READINGS


def nominal_snr_db(scenario: Scenario) -> float:
    """The paper's average SNR, Pmax β0 β_k / σr², without shadowing, for a user at the centre."""
    x_m, y_m = scenario.user_center_m
    lengths_m2 = scenario.wall_distance_m * math.hypot(x_m, y_m - scenario.wall_far_side_m)
    gain_db = 10 * (
        2 * math.log10(scenario.reference_gain) - scenario.path_loss_exponent * math.log10(lengths_m2)
    )
    return float(np.mean(scenario.max_power_dbm)) + gain_db - scenario.bs_noise_dbm


def _users(*counts: int) -> list[dict[str, float]]:
    return [{"num_users": count} for count in counts]


def _min_rates(*cases: tuple[int, float]) -> list[dict[str, float]]:
    return [{"num_users": users, "min_rate_bps": rate_bps} for users, rate_bps in cases]


CONVERGENCE_CASES = _min_rates((4, 1e6), (8, 1e6), (16, 1e6), (16, 0.8e6), (16, 0.5e6), (16, 0.3e6))
EXPERIMENTS = {
    "min-rate": Experiment(
        title="EE against the minimum rate",
        x_label="minimum rate (Mbit/s)",
        key="min_rate_bps",
        values=[0.1e6, 0.5e6, 1e6, 2e6, 3e6],
        paper_values=[0.5e6, 1e6, 2e6],
        quick=[0.1e6, 3e6],
        curves=_users(4, 8, 16),
        x_of=lambda s: float(s.min_rates_bps.mean()) / 1e6,
    ),
    "snr": Experiment(
        title="EE against SNR (the BS noise varies)",
        x_label="average SNR (dB)",
        key="bs_noise_dbm",
        values=[-54, -69, -84, -94, -104, -119, -134, -154, -174, -184],
        paper_values=[-54, -69, -84, -104, -134, -174, -184],
        quick=[-54, -104, -174, -184],
        curves=_users(4, 8),
        x_of=nominal_snr_db,
        baselines=True,
    ),
    "bandwidth": Experiment(
        title="EE against bandwidth",
        x_label="bandwidth (MHz)",
        key="bandwidth_hz",
        values=[5e6, 10e6, 15e6, 20e6],
        paper_values=[10e6, 20e6],
        quick=[5e6, 20e6],
        curves=_min_rates((4, 0.5e6), (4, 2e6), (8, 0.5e6), (8, 2e6)),
        x_of=lambda s: s.bandwidth_hz / 1e6,
    ),
    "distance": Experiment(
        title="EE against the users' distance",
        x_label="distance from the BS to the users' centre (m)",
        key="user_center_m",
        values=[[5, y] for y in range(80, 131, 10)],
        paper_values=[[5, 80], [5, 130]],
        quick=[[5, 80], [5, 130]],
        curves=_users(4),
        x_of=lambda s: s.user_center_m[1],
        baselines=True,
        rectangle=True,
    ),
    "bs-noise": Experiment(
        title="EE against the noise at the BS",
        x_label="BS noise in band (dBm)",
        key="bs_noise_dbm",
        values=[-174, -170, -155, -140, -125, -110, -104, -100, -92, -85, -77, -70, -60],
        paper_values=[-170, -140, -110, -100, -85, -70, -60],
        quick=[-170, -110, -100, -85, -70, -60],
        curves=_users(4),
        x_of=lambda s: s.bs_noise_dbm,
        baselines=True,
        rectangle=True,
    ),
    "relay-antennas": Experiment(
        title="EE against the number of FAR-U antennas",
        x_label="antennas at the FAR-U",
        key="num_relay_in_antennas",
        values=[2, 3, 4, 6, 8],
        paper_values=[2, 4, 8],
        quick=[2, 8],
        curves=_min_rates((4, 0.5e6), (4, 2e6), (4, 5e6)),
        x_of=lambda s: s.num_relay_in_antennas,
        rectangle=True,
    ),
}


class Part(NamedTuple):
    """One stored study of the figure set.

    `figure` is a key of `EXPERIMENTS`, "convergence", "headline" or "ablation". With `by_paper` the FAR
    is optimised by the paper's own algorithm, and otherwise by the methods that the user chose.
    """

    figure: str
    reading: str
    by_paper: bool = False

    @property
    def file_name(self) -> str:
        """Its name in the folder of data."""
        return f"{self.figure}.{self.reading}{'.paper' if self.by_paper else ''}.json"


def readings_of(figure: str) -> tuple[str, ...]:
    """The readings of the BS noise under which a figure is made."""
    return EXPERIMENTS[figure].readings if figure in EXPERIMENTS else READINGS


PARTS = [
    Part(figure, reading, by_paper)
    for figure in ("headline", "convergence", *EXPERIMENTS, "ablation")
    for reading in readings_of(figure)
    for by_paper in ((False,) if figure in ("convergence", "ablation") else (False, True))
]
