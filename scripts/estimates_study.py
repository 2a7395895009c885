"""Makes the table and the figure of docs/estimates.md: `python scripts/estimates_study.py FOLDER`.

Finished runs in FOLDER are kept, and unfinished ones resume.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import agents
import farenv
import train
from train.studies.plots import draw_band
from train.studies.points import Point
from train.studies.report import write_figure
from train.studies.statistics import ratio_of
from train.studies.style import EE_LABEL, PAGE_IN, add_legend, method_styles, new_figure, styled
from train.studies.tables import Table

DRAWS = 1024
SEEDS = (901, 902, 903)  # the recipe was tuned on other seeds
EXACT = farenv.load_scenario("multipath")
TRAINED_IN = EXACT.replace(csi_angle_error_rad=0.3)
TRAINING = train.TrainConfig("ppo", steps=100_000, evolve=400, benchmark="gradient", compare=False)
ERRORS = {"csi_gain_error": (0.1, 0.3, 1.0), "csi_angle_error_rad": (0.1, 0.2, 0.3)}
AXES = ("gain error χ", "angle error ν (rad)")
SHOWN = ("fast", "robust", "gradient, no pull", "gradient", "ppo")


def trained(folder: Path, seed: int) -> Path:
    """The run of one seed."""
    run = folder / f"ppo-{seed}"
    if run.exists():
        train.resume(run, jobs=1)
    else:
        train.train(replace(TRAINING, seed=seed), TRAINED_IN, out=run, jobs=1)
    return run


def measure(scenario: farenv.Scenario, methods: dict[str, Any]) -> Point:
    """These methods on the test draws."""
    return train.compare(methods, scenario, DRAWS).points[0]


def normalised_errors(scenario: farenv.Scenario) -> list[float]:
    """E‖Ĥ - H‖² / E‖H‖² of the users' hop and of the BS's, at the starting positions."""
    draws = farenv.sample_draws(scenario, DRAWS)
    designs = farenv.starting_designs(EXACT, draws)
    true, estimate = (
        farenv.build_channel(EXACT, each, designs) for each in (draws, farenv.estimate_draws(scenario, draws))
    )
    hops = ((true.user, estimate.user), (true.bs, estimate.bs))
    return [float(np.sum(abs(wrong - right) ** 2) / np.sum(abs(right) ** 2)) for right, wrong in hops]


def row_of(point: Point) -> list[str]:
    """The errors, each method's mean EE, and what `robust` gains over `fast` and costs."""
    scenario, seconds = point.scenario, {name: point.outcomes[name].seconds.mean() for name in SHOWN}
    return [
        f"{scenario.csi_gain_error:g}",
        f"{scenario.csi_angle_error_rad:g}",
        f"{scenario.min_rates_bps[0] / 1e6:g}",
        "{:.2f}, {:.2f}".format(*normalised_errors(scenario)),
        *(f"{point.sample(name).mean():.1f}" for name in SHOWN),
        ratio_of(point.sample("robust"), point.sample("fast")).text(),
        f"{seconds['robust'] / seconds['fast']:.1f}",
    ]


def figure_of(sweeps: dict[str, list[Point]]) -> Figure:
    """A panel for each kind of error."""
    figure, styles = new_figure(PAGE_IN, 2.5, set(SHOWN)), method_styles(SHOWN)
    for axes, label, (key, points) in zip(figure.subplots(1, 2), AXES, sweeps.items(), strict=True):
        errors = [getattr(point.scenario, key) for point in points]
        for name in SHOWN:
            draw_band(axes, errors, [point.sample(name) for point in points], name, styles[name])
        axes.set(xlabel=label, ylabel=EE_LABEL)
    add_legend(figure, len(SHOWN))
    return figure


def main() -> None:
    """Train what is missing, then judge every seed, and show the worst one beside the other methods."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", type=int, choices=SEEDS, help="train this seed, and report nothing")
    args = parser.parse_args()
    if args.only:
        trained(args.folder, args.only)
        return
    runs = {f"seed {seed}": trained(args.folder, seed) for seed in SEEDS}
    # On the bare estimate, `gradient` cannot know that there are errors.
    unpulled = farenv.on_estimates(agents.solve_gradient)
    methods = {name: name for name in SHOWN[:-1]} | {"gradient, no pull": unpulled}
    point = measure(TRAINED_IN, methods | runs)
    ratios = [
        [run, *(ratio_of(point.sample(run), point.sample(name)).text() for name in methods)] for run in runs
    ]
    print(Table(["over", *methods], ratios).text(), end="\n\n")

    methods["ppo"] = runs[min(runs, key=lambda run: point.sample(run).mean())]
    exact = measure(EXACT, methods)
    sweeps = {
        key: [exact, *(measure(EXACT.replace(**{key: error}), methods) for error in errors)]
        for key, errors in ERRORS.items()
    }
    points = [exact, *(point for sweep in sweeps.values() for point in sweep[1:])]
    points.append(measure(TRAINED_IN.replace(min_rate_bps=5e7), methods))
    header = ["χ", "ν", "minimum rate", "normalised error", *SHOWN, "robust / fast", "in time"]
    print(Table(header, [row_of(point) for point in points]).text())
    with styled():
        write_figure(args.folder, "estimates", figure_of(sweeps))


if __name__ == "__main__":
    main()
