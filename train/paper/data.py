"""The figure set's results, and looking up curves in them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from farenv.model.arrays import Array
from train.paper.experiments import EXPERIMENTS, NOISE_DBM, PARTS, READINGS, Part
from train.studies.points import Outcome, Point
from train.studies.results import Study, load_study

Studies = dict[Part, Study]


class MissingData(LookupError):
    """A result that was asked for failed, or was never made."""


def load_parts(folder: Path) -> Studies:
    """The studies in a figure set's folder of data. Those by the paper's algorithm may be absent."""
    studies = {
        part: load_study(folder / part.file_name)
        for part in PARTS
        if (folder / part.file_name).exists() or not (part.by_paper or part.figure == "headline")
    }
    snr = studies[Part("snr", READINGS[0])]
    for reading, noise_dbm in NOISE_DBM.items():  # the first release has its headline in the SNR sweep
        points = [p for p in snr.points if p.values == {"bs_noise_dbm": noise_dbm, "num_users": 4}]
        studies.setdefault(Part("headline", reading), replace(snr, points=points))
    return studies


class Results:
    """The studies under one reading of the BS noise and one optimiser, which `far` names."""

    def __init__(self, studies: Studies, reading: str, by_paper: bool = False) -> None:
        self.studies, self.reading, self.by_paper = studies, reading, by_paper
        self.far = self.study("min-rate").methods[0]

    def study(self, figure: str) -> Study:
        """A figure's study. The readings share sweeps of the BS noise, and the optimisers `convergence`."""
        part = Part(figure, self.reading, self.by_paper and figure != "convergence")
        return self.studies.get(part) or self.studies[part._replace(reading=READINGS[0])]

    def points(self, figure: str, **values: Any) -> list[Point]:
        """The points that have these values, in rising order of the abscissa."""
        found = [p for p in self.study(figure).points if all(p.values[key] == v for key, v in values.items())]
        if figure in EXPERIMENTS:
            found.sort(key=lambda point: EXPERIMENTS[figure].x_of(point.scenario))
        return found

    def outcomes(self, figure: str, method: str | None = None, **values: Any) -> list[Outcome]:
        """A method's outcomes at those points; None is the FAR's optimiser."""
        points, name = self.points(figure, **values), method or self.far
        if not points or any(name not in point.outcomes for point in points):
            raise MissingData(f"{name} has no result at a point of {figure}")
        return [point.outcomes[name] for point in points]

    def ee(self, figure: str, method: str | None = None, /, **values: Any) -> Array:
        """EE in Mbit/J at those points, [points, D]."""
        return np.array([outcome.ee_mbit_per_j for outcome in self.outcomes(figure, method, **values)])


def optimisers(studies: Studies, reading: str) -> list[Results]:
    """The results under the paper's own algorithm, if it was run, and under the user's first method."""
    kinds = [by_paper for by_paper in (True, False) if Part("min-rate", reading, by_paper) in studies]
    return [Results(studies, reading, by_paper) for by_paper in kinds]


def round_curves(outcome: Outcome) -> Array:
    """EE after each round, [rounds + 1, D]; a draw that has stopped keeps its last value."""
    longest = max(map(len, outcome.history_mbit_per_j))
    return np.array(
        [np.pad(history, (0, longest - len(history)), "edge") for history in outcome.history_mbit_per_j]
    ).T


def ee_after(outcome: Outcome, rounds: int) -> Array:
    """EE in Mbit/J [D] had the method been stopped after so many rounds."""
    return np.asarray(round_curves(outcome)[: rounds + 1][-1])
