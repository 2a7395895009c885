"""When is moving worth it? Remakes that sweep of docs/tracking.md: `python scripts/tracking_study.py FOLDER`.

Finished work in FOLDER is kept.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import classical
import farenv
import train
from train.studies.axes import axis_label
from train.studies.report import write_figure
from train.studies.statistics import ratio_of
from train.studies.style import PAGE_IN, add_legend, method_style, styled
from train.studies.tables import Table

ANTENNAS = {
    "liquid antenna": {},
    "stepper motor": {"antenna_speed_m_per_s": 0.94, "antenna_energy_j_per_m": 8.5},
}
SPEEDS_M_PER_S = (0.03, 0.1, 0.3, 1.0, 3.0)
METHODS = {name: name for name in ("hold", "fast", "greedy", "gradient", "policy", "plan", "fast+policy")}
UNAIDED = "greedy without safeguard"
LABELS = {"fast": "fast, then holding"}


def main() -> None:
    """Sweep the users' speed for each antenna. Draw EE over that of `hold`; print it over `fast`'s too."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=256)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    methods = {**METHODS, UNAIDED: partial(classical.track_greedy, safeguard=False)}
    speeds = [f"{speed:g}" for speed in SPEEDS_M_PER_S]
    rows: dict[str, list[list[str]]] = {"hold": [], "fast": []}
    with styled():
        figure = Figure(figsize=(PAGE_IN, 3.4), layout="constrained")
        for axes, (antenna, keys) in zip(figure.subplots(1, 2, sharey=True), ANTENNAS.items(), strict=True):
            study = train.sweep(
                {"user_speed_m_per_s": SPEEDS_M_PER_S},
                methods,
                farenv.load_scenario("moving", **keys),
                args.draws,
                jobs=args.jobs,
                out=args.folder / antenna.replace(" ", "-"),
            )
            for name in methods:
                ratios = {
                    base: [ratio_of(p.outcomes[name].sample, p.outcomes[base].sample) for p in study.points]
                    for base in rows
                }
                for base in rows.keys() - {name}:
                    rows[base].append([antenna, name, *(ratio.text() for ratio in ratios[base])])
                values, margins = np.transpose(ratios["hold"])
                axes.errorbar(
                    SPEEDS_M_PER_S, values, margins, label=LABELS.get(name, name), **method_style(name)
                )
            axes.set(title=antenna, xscale="log", xlabel=axis_label("user_speed_m_per_s"))
            axes.set_xticks(SPEEDS_M_PER_S, speeds)
        figure.axes[0].set_ylabel("EE over that of hold")
        add_legend(figure, 4)
        write_figure(args.folder, "moving", figure)
    for base, table in rows.items():
        print(f"EE over that of {LABELS.get(base, base)}")
        print(Table(["antenna", "method", *(f"{speed} m/s" for speed in speeds)], table, 2).text())


if __name__ == "__main__":
    main()
