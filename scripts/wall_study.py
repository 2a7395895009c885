"""When is the relay worth it? `python scripts/wall_study.py [FOLDER]` makes the result of docs/links.md.

The relay is set against an uplink through the wall, on the same users and with `fast` on both.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import train
from farenv import Scenario
from farenv.model.arrays import Array
from train.studies.plots import draw_band
from train.studies.report import write_figure
from train.studies.statistics import difference_of, mean_of
from train.studies.style import EE_LABEL, PAGE_IN, add_legend, line_style, new_figure, styled
from train.studies.tables import Table

DRAWS = 256
COARSE_DB = range(0, 61, 10)
GAINS = {"0 dB": 0, "free space": "free space"}


class Case(NamedTuple):
    """EE in Mbit/J of each draw: of the relay [D], and of the uplink [D] at each loss of the wall in dB."""

    relay: Array
    uplink: dict[int, Array]


def _ee(scenario: Scenario) -> Array:
    return train.compare(["fast"], scenario, DRAWS, jobs=1).points[0].outcomes["fast"].ee_mbit_per_j


def measure(scenario: Scenario) -> Case:
    """The uplink in steps of 10 dB, and of 1 dB between the two steps where the relay overtakes it."""
    relay, direct = _ee(scenario), scenario.replace(link="uplink")
    uplink = {loss_db: _ee(direct.replace(wall_loss_db=loss_db)) for loss_db in COARSE_DB}
    below_db = min(loss_db for loss_db, ee in uplink.items() if ee.mean() < relay.mean())
    for loss_db in range(below_db - 9, below_db):
        uplink[loss_db] = _ee(direct.replace(wall_loss_db=loss_db))
    return Case(relay, dict(sorted(uplink.items())))


def break_even_db(case: Case) -> list[float]:
    """The losses at which the paired difference of uplink and relay, and its interval's ends, reach 0."""
    differences = [difference_of(ee, case.relay) for ee in case.uplink.values()]
    curves = np.array([(each.value, each.low, each.high) for each in differences]).T
    return [float(np.interp(0, -curve, list(case.uplink))) for curve in curves]


def figure_of(cases: dict[str, Case]) -> Figure:
    """A panel for each reference gain."""
    figure = new_figure(PAGE_IN, 2.3, {"relay", "uplink through the wall"})
    for axes, (gain, case) in zip(figure.subplots(1, len(cases)), cases.items(), strict=True):
        losses_db, coarse = list(case.uplink), [list(case.uplink).index(each) for each in COARSE_DB]
        look = line_style(0) | {"markevery": coarse}
        draw_band(axes, losses_db, list(case.uplink.values()), "uplink through the wall", look)
        draw_band(axes, COARSE_DB, [case.relay] * len(COARSE_DB), "relay", line_style(1, dash=1))
        axes.axvline(break_even_db(case)[0], color="0.4", linewidth=0.8, linestyle=":")
        axes.set(title=f"gain at 1 m: {gain}", xlabel="loss of the wall (dB)", ylabel=EE_LABEL)
    add_legend(figure, 2)
    return figure


def main(folder: Path) -> None:
    """Print the table, and write the figure for the default minimum rates."""
    rows, drawn = [], {}
    for gain, gain_db in GAINS.items():
        for min_rate_bps in (1e6, 0):
            case = measure(Scenario(reference_gain_db=gain_db, min_rate_bps=min_rate_bps))
            drawn.setdefault(gain, case)
            relay = [mean_of(case.relay).text(), f"{np.mean(case.relay > 0):.0%}"]
            even = "{:.1f} ({:.1f} to {:.1f})".format(*break_even_db(case))
            rows.append(
                [gain, f"{min_rate_bps / 1e6:g} Mbit/s", *relay, mean_of(case.uplink[0]).text(), even]
            )
    header = ["gain at 1 m", "minimum rate", "relay", "feasible", "uplink, no wall", "break-even loss (dB)"]
    print(Table(header, rows, 2).text())
    with styled():
        write_figure(folder, "wall", figure_of(drawn))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results/wall"))
