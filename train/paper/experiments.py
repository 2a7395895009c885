"""The points behind each figure of the paper, with the values that it leaves open chosen here."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from farenv.files.scenarios import SCENARIOS
from farenv.model.designs import ANTENNA_FIELDS, ORIGIN_FIELDS
from farenv.model.relays import RELAYS
from farenv.model.scenario import Scenario
from train.methods import Method, Settings, built_in, find_methods
from train.studies.running import Plan, plan_point

READINGS = ("thermal-bs", "quiet-bs")
RECTANGLE_M = [40, 20]
CONVERGENCE_METHODS = ("paper", "sca")
CONVERGENCE_CASES = [(4, 1e6), (8, 1e6), (16, 1e6), (16, 0.8e6), (16, 0.5e6), (16, 0.3e6)]
VARIABLE_GROUPS = {
    "reference points": ORIGIN_FIELDS,
    "user antennas": ("user_antennas_m",),
    "FAR-U antennas": ("relay_in_antennas_m",),
    "FAR-B antennas": ("relay_out_antennas_m",),
    "BS antennas": ("bs_antennas_m",),
    "powers": ("power_w",),
}


class Experiment(NamedTuple):
    """One figure: `key` takes each of `values` (`quick` in a quick run) for each of `curves`."""

    title: str
    x_label: str
    key: str
    values: Sequence[Any]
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
    """Pmax β0 β_k / σr² without shadowing, for a user at the centre and both origins at (0, 0)."""
    x_m, y_m = scenario.user_center_m
    lengths_m2 = scenario.wall_distance_m * math.hypot(x_m, y_m - scenario.wall_far_side_m)
    gain_db = -10 * scenario.path_loss_exponent * math.log10(lengths_m2)
    return float(np.mean(scenario.max_power_dbm)) + gain_db - scenario.bs_noise_dbm


def _users(*counts: int) -> list[dict[str, float]]:
    return [{"num_users": count} for count in counts]


def _floors(*cases: tuple[int, float]) -> list[dict[str, float]]:
    return [{"num_users": users, "min_rate_bps": floor} for users, floor in cases]


EXPERIMENTS = {
    "min-rate": Experiment(
        "EE against the minimum rate",
        "minimum rate (Mbit/s)",
        "min_rate_bps",
        [0.1e6, 0.5e6, 1e6, 2e6, 3e6],
        [0.1e6, 1e6, 3e6],
        _users(4, 8, 16),
        lambda s: float(s.min_rates_bps.mean()) / 1e6,
    ),
    "snr": Experiment(
        "EE against SNR (the BS noise varies)",
        "average SNR (dB)",
        "bs_noise_dbm",
        [-54, -69, -84, -94, -104, -119, -134, -154, -174, -184],
        [-54, -104, -174, -184],
        _users(4, 8),
        nominal_snr_db,
        baselines=True,
    ),
    "bandwidth": Experiment(
        "EE against bandwidth",
        "bandwidth (MHz)",
        "bandwidth_hz",
        [5e6, 10e6, 15e6, 20e6],
        [5e6, 20e6],
        _floors((4, 0.5e6), (4, 2e6), (8, 0.5e6), (8, 2e6)),
        lambda s: s.bandwidth_hz / 1e6,
    ),
    "distance": Experiment(
        "EE against the users' distance",
        "distance from the BS to the users' centre (m)",
        "user_center_m",
        [[5, y] for y in range(80, 131, 10)],
        [[5, 80], [5, 130]],
        _users(4),
        lambda s: s.user_center_m[1],
        baselines=True,
        rectangle=True,
    ),
    "bs-noise": Experiment(
        "EE against the noise at the BS",
        "BS noise in band (dBm)",
        "bs_noise_dbm",
        [-174, -170, -155, -140, -125, -110, -104, -100, -92, -85, -77, -70, -60],
        [-174, -170, -110, -104, -100, -85, -70, -60],
        _users(4),
        lambda s: s.bs_noise_dbm,
        baselines=True,
        rectangle=True,
    ),
    "relay-antennas": Experiment(
        "EE against the number of FAR-U antennas",
        "antennas at the FAR-U",
        "num_relay_in_antennas",
        [2, 3, 4, 6, 8],
        [2, 4, 8],
        _floors((4, 0.5e6), (4, 2e6), (4, 5e6)),
        lambda s: s.num_relay_in_antennas,
        rectangle=True,
    ),
}


@dataclass(frozen=True)
class Scope:
    """How much of the study to run, and with which methods for the FAR."""

    base: Scenario
    methods: list[Method]
    settings: Settings
    draws: int
    quick: bool

    def _scenario(self, reading: str) -> Scenario:
        return self.base.replace(**SCENARIOS[reading])

    def _sweep(self, experiment: Experiment, reading: str) -> list[Plan]:
        scenario = self._scenario(reading)
        if experiment.rectangle and scenario.user_rectangle_m is None:
            scenario = scenario.replace(user_rectangle_m=RECTANGLE_M)
        methods = self.methods + (find_methods(RELAYS[1:], self.settings) if experiment.baselines else [])
        return [
            plan_point(scenario, {experiment.key: value, **curve}, self.draws, self.settings.seed, methods)
            for curve in experiment.curves
            for value in (experiment.quick if self.quick else experiment.values)
        ]

    def _convergence(self, reading: str) -> list[Plan]:
        limits: dict[str, Any] = (
            {"max_rounds": 1, "sweeps": 1} if self.quick else {"max_rounds": 10, "sweeps": 2}
        )
        methods = [
            built_in(name, "run_algorithm4", 1, variant=name, **limits) for name in CONVERGENCE_METHODS
        ]
        count = 1 if self.quick else max(1, self.draws // 6)
        return [
            plan_point(self._scenario(reading), case, count, self.settings.seed, methods)
            for case in _floors(*CONVERGENCE_CASES)
        ]

    def _ablation(self, reading: str) -> list[Plan]:
        everything = {*ORIGIN_FIELDS, *ANTENNA_FIELDS, "power_w"}
        held = {"everything": set(), "nothing": everything}
        for group, names in VARIABLE_GROUPS.items():
            held |= {f"only {group}": everything - set(names), f"without {group}": set(names)}
        options: dict[str, Any] = {"effort": self.settings.effort, "seed": self.settings.seed, "jobs": 1}
        methods = [
            built_in(name, "solve_fast", 8, held=sorted(fields), **options) for name, fields in held.items()
        ]
        return [plan_point(self._scenario(reading), {}, self.draws, self.settings.seed, methods)]

    def plans(self) -> dict[tuple[str, str], list[Plan]]:
        """The points of each (figure, reading of the BS noise)."""
        plans = {("convergence", reading): self._convergence(reading) for reading in READINGS}
        for name, experiment in EXPERIMENTS.items():
            plans |= {(name, reading): self._sweep(experiment, reading) for reading in experiment.readings}
        return plans | {("ablation", reading): self._ablation(reading) for reading in READINGS}
