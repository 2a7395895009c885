"""Remakes the tables and curves of docs/learning.md: `python scripts/learning_study.py FOLDER`.

It takes about 40 minutes of one core. Finished runs in FOLDER are kept, and unfinished ones resume.
"""

import argparse
import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import farenv
import train
from farenv.model.arrays import Array
from train.studies.report import write_figure
from train.studies.statistics import mean_of
from train.studies.style import EE_LABEL, add_legend, styled
from train.studies.tables import Table

REFERENCE = Path(__file__).parents[1] / "tests" / "data" / "reference"
PPO = train.TrainConfig("ppo", benchmark="fast", compare=False)
SAC = replace(PPO, algorithm="sac")
SHORT = replace(PPO, steps=1_000_000, checkpoints=10)
MLP = replace(SHORT, policy="mlp")
ONE_SHOT = {"control": "absolute", "horizon": 1, "steps": 500_000, "envs": 2048}
RUNS = {
    "ppo-warm-fast": replace(PPO, warm_start="fast", steps=442_000, checkpoints=10),
    "sac-warm-fast": replace(SAC, warm_start="fast", steps=8_000, checkpoints=4),
    **{f"{base.algorithm}-{seed}": replace(base, seed=seed) for seed in range(3) for base in (PPO, SAC)},
    "structured": SHORT,
    "mmse": replace(SHORT, combiner="mmse"),
    "raw": replace(SHORT, combiner="raw"),
    "mlp": MLP,
    "mlp-channel": replace(MLP, observation="channel"),
    "mlp-channel-raw": replace(MLP, observation="channel", combiner="raw"),
    "one-shot": replace(SHORT, **ONE_SHOT),
    "ppo-warm-sca": replace(PPO, warm_start="sca", steps=442_000, checkpoints=10),
    "start-fast-low": replace(PPO, start_from="fast-low", start_designs=2048, steps=442_000, checkpoints=10),
}
PANELS = {
    "PPO": ["ppo-0", "ppo-1", "ppo-2", "ppo-warm-fast", "ppo-warm-sca"],
    "SAC": ["sac-0", "sac-1", "sac-2", "sac-warm-fast"],
}


def curve(run: Path) -> dict[str, Array]:
    """The columns of a run's curve.csv."""
    with (run / "curve.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


def results_table(folder: Path) -> Table:
    """Every run on 256 test draws, and on the default reference set."""
    scenario, reference = farenv.load_draws(REFERENCE / "default.draws.json")
    best = farenv.score(
        scenario, reference, farenv.load_designs(REFERENCE / "default.best.json", scenario, reference)
    )
    draws, rows = farenv.sample_draws(scenario, 256), []
    for name in [*RUNS, "gradient", "policy", "fast-low", "fast"]:
        method, facts = name, ["", "", "", ""]
        if name in RUNS:
            method = "+".join(filter(None, [RUNS[name].start_from, str(folder / name)]))
            shown = curve(folder / name)
            selection = shown["selection/ee_mbit_per_j"]
            facts = [
                f"{shown['step'][-1]:,.0f}",
                f"{shown['training_seconds'][-1]:.0f}",
                f"{selection[0]:.2f}",
                f"{selection[-1]:.2f}",
            ]
        wide, known = (
            farenv.score(scenario, each, train.solve(scenario, each, method)) for each in (draws, reference)
        )
        share = np.mean(known.counted_ee_mbit_per_j / best.ee_mbit_per_j)
        rows.append(
            [
                name,
                *facts,
                mean_of(wide.counted_ee_mbit_per_j).text(),
                f"{wide.feasible.mean():.1%}",
                f"{share:.1%}",
            ]
        )
    return Table(
        ["run", "steps", "seconds", "validation: first", "last", "test EE", "feasible", "of best known"], rows
    )


def curves_figure(folder: Path) -> Figure:
    """Held-out EE against steps, with the classical levels on the same draws."""
    scenario = farenv.Scenario()
    draws = farenv.sample_draws(scenario, PPO.draws, PPO.eval_seed, stream="validation")
    levels = {
        m: farenv.score(scenario, draws, train.solve(scenario, draws, m)).counted_ee_mbit_per_j.mean()
        for m in ("fast", "gradient", "sca")
    }
    figure = Figure(figsize=(7.16, 3.3), layout="constrained")
    for axes, (title, names) in zip(figure.subplots(1, 2, sharey=True), PANELS.items(), strict=True):
        for name in names:
            shown, teacher = curve(folder / name), RUNS[name].warm_start
            colour, label = (
                {None: "C0", "fast": "C1", "sca": "C2"}[teacher],
                f"warm from {teacher}" if teacher else "cold, three seeds",
            )
            axes.plot(shown["step"] / 1e3, shown["held_out/ee_mbit_per_j"], color=colour, label=label)
        for (name, level), dashes in zip(levels.items(), ("-", "--", ":"), strict=True):
            axes.axhline(level, color="0.3", linestyle=dashes, linewidth=1, label=name)
        axes.set(
            title=title,
            xlabel="environment steps (thousands)",
            ylim=(0.8 * levels["fast"], 1.01 * levels["fast"]),
        )
    figure.axes[0].set_ylabel(f"held-out {EE_LABEL}")
    add_legend(figure, 3)
    return figure


def main() -> None:
    """Train what is missing, then print the table and write the figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=RUNS, help="train these runs, and report nothing")
    args = parser.parse_args()
    for name in args.only or RUNS:
        if (args.folder / name).exists():
            train.resume(args.folder / name)
        else:
            train.train(RUNS[name], out=args.folder / name)
    if not args.only:
        print(results_table(args.folder).text())
        with styled():
            write_figure(args.folder, "learning", curves_figure(args.folder))


if __name__ == "__main__":
    main()
