"""When is moving worth it? Remakes that sweep of docs/tracking.md: `python scripts/tracking_study.py FOLDER`.

Finished work in FOLDER is kept.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import farenv
import train
from train.studies.report import write_figure
from train.studies.statistics import ratio_of
from train.studies.style import PAGE_IN, add_legend, axis_label, method_style, styled
from train.studies.tables import Table

ANTENNAS = {
    "liquid antenna": {},
    "stepper motor": {"antenna_speed_m_per_s": 0.94, "antenna_energy_j_per_m": 8.5},
}
SPEEDS_M_PER_S = (0.03, 0.1, 0.3, 1.0, 3.0)
METHODS = ("greedy", "gradient", "policy", "plan")


def main() -> None:
    """Sweep the users' speed for each antenna, then draw and print EE over that of `hold`."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=128)
    parser.add_argument("--jobs", type=int)
    args, rows = parser.parse_args(), []
    with styled():
        figure = Figure(figsize=(PAGE_IN, 2.7), layout="constrained")
        for axes, (antenna, keys) in zip(figure.subplots(1, 2, sharey=True), ANTENNAS.items(), strict=True):
            study = train.sweep(
                {"user_speed_m_per_s": SPEEDS_M_PER_S},
                ("hold", *METHODS),
                farenv.load_scenario("moving", **keys),
                args.draws,
                jobs=args.jobs,
                out=args.folder / antenna.replace(" ", "-"),
            )
            axes.plot(SPEEDS_M_PER_S, np.ones(len(SPEEDS_M_PER_S)), label="hold", **method_style("hold"))
            for name in METHODS:
                ratios = [ratio_of(p.outcomes[name].sample, p.outcomes["hold"].sample) for p in study.points]
                values, margins = np.transpose(ratios)
                axes.errorbar(SPEEDS_M_PER_S, values, margins, label=name, **method_style(name))
                rows.append([antenna, name, *(ratio.text() for ratio in ratios)])
            axes.set(title=antenna, xscale="log", xlabel=axis_label("user_speed_m_per_s"), ylim=(0.75, 1.35))
            axes.set_xticks(SPEEDS_M_PER_S, [f"{speed:g}" for speed in SPEEDS_M_PER_S])
        figure.axes[0].set_ylabel("EE over that of hold")
        add_legend(figure, 5)
        write_figure(args.folder, "moving", figure)
    print(Table(["antenna", "method", *(f"{speed:g} m/s" for speed in SPEEDS_M_PER_S)], rows, 2).text())


if __name__ == "__main__":
    main()
