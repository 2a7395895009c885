"""Remakes the table and the curves of docs/learning.md: `python scripts/learning_study.py FOLDER`.

Finished runs in FOLDER are kept, and unfinished ones resume.
"""

import argparse
import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import sem

import agents
import classical
import farenv
import train
from farenv.model.arrays import Array
from train.studies.report import write_figure
from train.studies.style import EE_LABEL, PAGE_IN, add_legend, method_style, styled
from train.studies.tables import Table

TEST_DRAWS = 256
SCENARIOS = {
    **{name: farenv.load_scenario(name) for name in ("default", "multipath", "crowded", "tight-rate")},
    "5 users at 18 Mbit/s": farenv.Scenario(num_users=5, min_rate_bps=18e6),
}
METHODS = ("fast-low", "static", "gradient", "policy", "gradient@rollouts=16", "policy@rollouts=16")
PPO = train.TrainConfig("ppo", benchmark="gradient", compare=False)
RUNS = {
    **{f"ppo-{seed}": (replace(PPO, seed=seed), "default") for seed in range(3)},
    "ppo-short": (replace(PPO, steps=40_000), "default"),
    "sac": (replace(PPO, algorithm="sac"), "default"),
    "ppo-from-sca": (replace(PPO, warm_start="sca", steps=200_000), "default"),
    "paths": (replace(PPO, observation="paths"), "default"),
    "paths-evolved": (replace(PPO, observation="paths", evolve=160), "default"),
    "paths-multipath": (replace(PPO, observation="paths"), "multipath"),
    "paths-multipath-evolved": (replace(PPO, observation="paths", evolve=160), "multipath"),
    "mlp-channel": (replace(PPO, observation="channel", steps=1_000_000), "default"),
}
CURVES = {"ppo": ("ppo-0", "ppo-1", "ppo-2"), "sac": ("sac",), "ppo without gradients": ("paths",)}


def curve(run: Path) -> dict[str, Array]:
    """The columns of a run's curve.csv."""
    with (run / "curve.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}


def _cell(scenario: farenv.Scenario, method: str) -> str:
    draws = farenv.sample_draws(scenario, TEST_DRAWS)
    scores = farenv.score(scenario, draws, train.solve(scenario, draws, method, jobs=1))
    share = "" if scores.feasible.all() else f" ({scores.feasible.mean():.1%} feasible)"
    return f"{scores.counted_ee_mbit_per_j.mean():.2f}{share}"


def results_table(folder: Path) -> Table:
    """The mean EE in Mbit/J of the named methods in every scenario, and of each run in its own."""
    rows = [[method, *(_cell(scenario, method) for scenario in SCENARIOS.values())] for method in METHODS]
    for name, (_, own) in RUNS.items():
        cells = [
            _cell(scenario, str(folder / name)) if key == own else "" for key, scenario in SCENARIOS.items()
        ]
        rows.append([f"{name}: {agents.load_policy(folder / name).describe()}", *cells])
    return Table(["method", *SCENARIOS], rows)


def ratios_table(folder: Path, count: int = 2048) -> Table:
    """Small differences from `gradient` in the default scenario, paired over many test draws."""
    scenario = SCENARIOS["default"]
    draws, names = farenv.sample_draws(scenario, count), (*CURVES["ppo"], "sac")
    control, *others = (
        farenv.score(scenario, draws, train.solve(scenario, draws, method, jobs=1)).counted_ee_mbit_per_j
        for method in ("gradient", "policy", *(str(folder / name) for name in names))
    )
    rows = [
        [name, f"{ee.mean() / control.mean():.2%} ± {1.96 * sem(ee - control) / control.mean():.2%}"]
        for name, ee in zip(("policy", *names), others, strict=True)
    ]
    return Table([f"on {count:,} draws", "of gradient"], rows)


def random_scenario(rng: np.random.Generator) -> farenv.Scenario:
    """Sizes, powers, noise and channel from wide ranges, with no more users than streams."""
    antennas, circuit_dbm = rng.integers(2, 9, size=3), rng.uniform(0, 45)
    return farenv.Scenario(
        num_users=rng.integers(1, antennas.min() + 1),
        num_relay_in_antennas=antennas[0],
        num_relay_out_antennas=antennas[1],
        num_bs_antennas=antennas[2],
        max_power_dbm=rng.uniform(-10, 60),
        bs_power_dbm=circuit_dbm - 0.5,  # shared between the two as in the default scenario
        relay_power_dbm=circuit_dbm - 9.6,
        bs_noise_dbm=rng.uniform(-174, -90),
        channel=str(rng.choice(["paper", "multipath"])),
    )


def scales_table(count: int, draws_each: int = 32) -> Table:
    """The mean EE of rule and policy as a share of `fast-low`'s, over random scenarios.

    A tenth of them come again with 8 users and 8 antennas an array, which chance would seldom give.
    """
    rng = np.random.default_rng(1)  # the sample of seed 0 shaped the rule and the training mix
    scenarios = [random_scenario(rng) for _ in range(count)]
    scenarios += [
        scenario.replace(
            **dict.fromkeys(
                ("num_users", "num_relay_in_antennas", "num_relay_out_antennas", "num_bs_antennas"), 8
            )
        )
        for scenario in scenarios[: count // 10]
    ]
    solvers, shares = {"gradient": agents.solve_gradient, "policy": agents.load_policy().solve}, []
    for scenario in scenarios:
        draws = farenv.sample_draws(scenario, draws_each)
        designs = [solve(scenario, draws) for solve in solvers.values()]
        designs.append(classical.solve_fast(scenario, draws, effort="low", jobs=1))
        *means, level = (farenv.score(scenario, draws, each).counted_ee_mbit_per_j.mean() for each in designs)
        shares.append(np.divide(means, level))
    rows = [
        [
            name,
            f"{np.median(own):.1%}",
            f"{np.sum(own < 0.88)}",
            f"{own.min():.1%}",
            repr(scenarios[own.argmin()]),
        ]
        for name, own in zip(solvers, np.transpose(shares), strict=True)
    ]
    return Table(
        [f"of fast-low in {len(scenarios)} scenarios", "median", "below 88%", "worst", "there"], rows
    )


def curves_figure(folder: Path) -> Figure:
    """Held-out EE against steps, with the levels of other methods on the same draws."""
    figure = Figure(figsize=(PAGE_IN, 2.8), layout="constrained")
    axes = figure.subplots()
    for label, names in CURVES.items():
        for shown in map(curve, (folder / name for name in names)):
            style = method_style(label) | {"marker": ""}
            axes.plot(shown["step"][1:], shown["held_out/ee_mbit_per_j"][1:], label=label, **style)
    scenario = SCENARIOS["default"]
    draws = farenv.sample_draws(scenario, PPO.draws, PPO.eval_seed, stream="validation")
    for name in ("fast", "gradient", "static"):
        level = farenv.score(
            scenario, draws, train.solve(scenario, draws, name, jobs=1)
        ).counted_ee_mbit_per_j
        axes.axhline(level.mean(), label=name, **method_style(name) | {"marker": ""})
    axes.set(xscale="log", xlabel="environment steps", ylabel=f"held-out {EE_LABEL}")
    add_legend(figure, 6)
    return figure


def main() -> None:
    """Train what is missing, then print the tables and write the figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=RUNS, help="train these runs, and report nothing")
    parser.add_argument("--scenarios", type=int, default=100, help="random ones, for the last table")
    args = parser.parse_args()
    for name in args.only or RUNS:
        if (args.folder / name).exists():
            train.resume(args.folder / name, jobs=1)
        else:
            train.train(*RUNS[name], out=args.folder / name, jobs=1)
    if not args.only:
        for table in (results_table(args.folder), ratios_table(args.folder), scales_table(args.scenarios)):
            print(table.text(), end="\n\n")
        with styled():
            write_figure(args.folder, "learning", curves_figure(args.folder))


if __name__ == "__main__":
    main()
