"""The FAR's gains over the other relays in the paper's default system, optimiser by optimiser."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from classical.alternating.rounds import MAX_ROUNDS
from farenv.model.arrays import Array
from farenv.model.relays import RELAYS
from train.paper.data import MissingData, Results, Studies, ee_after, optimisers
from train.paper.experiments import NOISE_DBM
from train.paper.verdicts import gain_percent
from train.studies.statistics import Estimate, mean_of
from train.studies.tables import Table

_STATED_ROUNDS = 3
_OVER = ("sris", "afr")


def _far_results(results: Results) -> Iterator[tuple[str, Array, str]]:
    """(optimiser, EE [D], how it ended), with `paper` also as it stands after a few rounds."""
    outcome = results.outcomes("headline")[0]
    draws, converged = len(outcome.ee_mbit_per_j), [each == "converged" for each in outcome.status]
    if results.by_paper:
        for rounds in (_STATED_ROUNDS, MAX_ROUNDS):
            early = [len(history) <= rounds + 1 for history in outcome.history_mbit_per_j]
            done = sum(map(all, zip(converged, early, strict=True)))
            yield f"{results.far}, {rounds} rounds", ee_after(outcome, rounds), f"{done} of {draws}"
    yield results.far, outcome.ee_mbit_per_j, f"{sum(converged)} of {draws}" if converged else ""


def _rows(results: Results) -> list[dict[str, Any]]:
    others = {name: results.ee("headline", name)[0] for name in RELAYS[1:]}
    rows = []
    for optimiser, far, converged in _far_results(results):
        estimates = {f"{name}_mbit_per_j": mean_of(ee) for name, ee in ({"far": far} | others).items()}
        estimates |= {f"over_{name}_percent": gain_percent(far, others[name]) for name in _OVER}
        rows.append(
            {"bs_noise_dbm": NOISE_DBM[results.reading], "optimiser": optimiser, "converged": converged}
            | {key: estimate.value for key, estimate in estimates.items()}
            | {f"{key}_margin": estimate.margin for key, estimate in estimates.items()}
        )
    return rows


def headline_rows(studies: Studies) -> list[dict[str, Any]]:
    """A row for each reading of the BS noise and each optimiser; margins are of 95% intervals."""
    rows = []
    for results in (each for reading in NOISE_DBM for each in optimisers(studies, reading)):
        with suppress(MissingData):  # a failed method is reported where it failed
            rows += _rows(results)
    return rows


def headline_table(rows: list[dict[str, Any]]) -> Table:
    """The rows as a table to read."""
    figures = {"FAR": "far_mbit_per_j"} | {f"over {name} (%)": f"over_{name}_percent" for name in _OVER}
    figures |= {name: f"{name}_mbit_per_j" for name in RELAYS[1:]}
    return Table(
        header=["BS noise", "optimiser", "converged", *figures],
        rows=[
            [f"{row['bs_noise_dbm']} dBm", row["optimiser"], row["converged"]]
            + [Estimate(row[key], row[f"{key}_margin"]).text(".1f") for key in figures.values()]
            for row in rows
        ],
        labels=3,
        notes=("EE in Mbit/J, with 95% intervals. The paper states gains of up to 23.39% and 39.94%.",),
    )
