"""The figure set's results, and looking up curves in them."""

from typing import Any

import numpy as np

from farenv.model.arrays import Array
from train.paper.experiments import EXPERIMENTS, READINGS
from train.studies.points import Outcome, Point
from train.studies.results import Study

Studies = dict[tuple[str, str], Study]


class MissingData(LookupError):
    """A point that was asked for failed."""


class Results:
    """The studies under one reading of the BS noise; `far` is the method that stands for the FAR."""

    def __init__(self, studies: Studies, reading: str) -> None:
        self.studies, self.reading = studies, reading
        self.far = studies["min-rate", reading].methods[0]

    def study(self, figure: str) -> Study:
        """A figure's study; sweeps over the BS noise have one for both readings."""
        return self.studies.get((figure, self.reading)) or self.studies[figure, READINGS[0]]

    def points(self, figure: str, **values: Any) -> list[Point]:
        """The points that have these values, in rising order of the abscissa."""
        found = [p for p in self.study(figure).points if all(p.values[key] == v for key, v in values.items())]
        return (
            sorted(found, key=lambda p: EXPERIMENTS[figure].x_of(p.scenario))
            if figure in EXPERIMENTS
            else found
        )

    def outcomes(self, figure: str, method: str | None = None, **values: Any) -> list[Outcome]:
        """A method's outcomes at those points."""
        points, name = self.points(figure, **values), method or self.far
        if not points or any(name not in point.outcomes for point in points):
            raise MissingData(f"{name} has no result at a point of {figure}")
        return [point.outcomes[name] for point in points]

    def ee(self, figure: str, method: str | None = None, /, **values: Any) -> Array:
        """EE in Mbit/J at those points, [points, D]."""
        return np.array([outcome.ee_mbit_per_j for outcome in self.outcomes(figure, method, **values)])


def round_curves(outcome: Outcome) -> Array:
    """EE after each round, [rounds + 1, D]; a draw that has stopped keeps its last value."""
    longest = max(map(len, outcome.history_mbit_per_j))
    return np.array(
        [np.pad(history, (0, longest - len(history)), "edge") for history in outcome.history_mbit_per_j]
    ).T


def rounds_to_converge(outcome: Outcome) -> Array:
    """For each draw [D], the first round within 1% of its last."""
    curves = round_curves(outcome)
    return np.asarray(np.argmax(curves >= 0.99 * curves[-1], axis=0), dtype=float)
