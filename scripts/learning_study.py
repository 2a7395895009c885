"""Remakes the tables and the curves of docs/learning.md and docs/beamformers.md.

Run `python scripts/learning_study.py FOLDER`. Finished runs in FOLDER are kept, and unfinished ones resume.
"""

import argparse
import csv
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import agents
import classical
import farenv
import train
from farenv.model.arrays import Array
from train.studies.report import write_figure
from train.studies.statistics import ratio_of
from train.studies.style import EE_LABEL, PAGE_IN, add_legend, method_style, styled
from train.studies.tables import Table

TEST_DRAWS, TEST_TRACKS = 1024, 256
FIRST_SEED = 901  # the recipes were tuned on other seeds
PPO = train.TrainConfig("ppo", benchmark="gradient", compare=False)
FULL = replace(PPO, combiner="learned")


class Case(NamedTuple):
    """A row of the table: one training, repeated with this many seeds."""

    config: train.TrainConfig
    scenario: str
    seeds: int


CASES = {
    **{
        f"ppo-{name}": Case(PPO, name, 5)
        for name in ("default", "multipath", "crowded", "tight-rate", "moving")
    },
    **{f"ppo-{name}": Case(PPO, name, 3) for name in ("downlink", "uplink")},
    "sac-default": Case(replace(PPO, algorithm="sac"), "default", 3),
    "ppo-paths": Case(replace(PPO, observation="paths"), "default", 3),
    **{f"ppo-full-{name}": Case(FULL, name, 3) for name in ("default", "multipath", "crowded")},
    "ppo-full-warm": Case(replace(FULL, warm_start="fast"), "default", 3),
    "sac-full": Case(replace(FULL, algorithm="sac"), "default", 3),
}
CURVES = {"ppo": "ppo-default", "sac": "sac-default", "ppo without gradients": "ppo-paths"}


def runs_of(folder: Path, name: str) -> list[Path]:
    """The run folder of each seed of a case."""
    return [folder / f"{name}-{seed}" for seed in range(FIRST_SEED, FIRST_SEED + CASES[name].seeds)]


def curve(run: Path) -> dict[str, Array]:
    """The columns of a run's curve.csv."""
    with (run / "curve.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}


@cache
def test_values(scenario_name: str, method: str) -> Array:
    """The objective's value on each test draw, as it enters a mean."""
    scenario = farenv.load_scenario(scenario_name)
    draws = farenv.sample_draws(scenario, TEST_TRACKS if scenario.has_motion else TEST_DRAWS)
    result = train.solve(scenario, draws, method, jobs=1)
    if scenario.has_motion:
        return farenv.score_tracks(scenario, draws, result).counted_ee_mbit_per_j
    return farenv.score(scenario, draws, result).counted_value


def seeds_row(name: str, runs: list[Path]) -> list[str]:
    """These runs of a case as shares of `gradient`, and the furthest that a curve ends below its best."""
    rule = test_values(CASES[name].scenario, "gradient")
    values = [test_values(CASES[name].scenario, str(run)) for run in runs]
    shares = [own.mean() / rule.mean() for own in values]
    _, interval = ratio_of(values[np.argmin(shares)], rule)
    merits = [curve(run)["selection/merit"] for run in runs]
    return [
        name,
        f"{rule.mean():.2f}",
        ", ".join(f"{share:.1%}" for share in shares),
        f"{min(shares):.1%} ± {interval:.1%}",
        f"{min(np.mean(own > 0) for own in values):.1%}",
        f"{max(1 - own[-1] / own.max() for own in merits):.1%}",
        f"{sum(curve(run)['rollbacks'][-1] for run in runs):.0f}",
        f"{max(curve(run)['training_seconds'][-1] for run in runs):.0f} s",
    ]


def seeds_table(folder: Path, names: list[str]) -> Table:
    """A row for each of these cases."""
    titles = ["case", "gradient", "of gradient, by seed", "worst", "feasible", "ends below its best"]
    rows = [seeds_row(name, runs_of(folder, name)) for name in names]
    return Table([*titles, "rollbacks", "longest training"], rows)


def shipped_table() -> Table:
    """The shipped policies and the methods beside them: the mean EE in Mbit/J, and the feasible share."""
    names = ("default", "multipath", "crowded", "tight-rate")
    methods = ["fast-low", "gradient", "policy", "gradient@rollouts=16", "policy@rollouts=16"]
    rows = []
    for method in [*methods, "gradient-full", "policy-full"]:
        values = [test_values(name, method) for name in names]
        rows.append([method, *(f"{own.mean():.2f} ({np.mean(own > 0):.1%})" for own in values)])
    return Table(["method", *names], rows)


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
    for label, case in CURVES.items():
        for shown in map(curve, runs_of(folder, case)):
            style = method_style(label) | {"marker": ""}
            axes.plot(shown["step"][1:], shown["held_out/ee_mbit_per_j"][1:], label=label, **style)
    scenario = farenv.load_scenario("default")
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
    parser.add_argument("--only", nargs="+", choices=CASES, help="train and report only these cases")
    parser.add_argument("--scenarios", type=int, default=100, help="random ones, for the last table")
    args = parser.parse_args()
    names = args.only or list(CASES)
    for name in names:
        for seed, run in enumerate(runs_of(args.folder, name), FIRST_SEED):
            if run.exists():
                train.resume(run, jobs=1)
            else:
                train.train(replace(CASES[name].config, seed=seed), CASES[name].scenario, out=run, jobs=1)
    print(seeds_table(args.folder, names).text(), end="\n\n")
    if not args.only:
        for table in (shipped_table(), scales_table(args.scenarios)):
            print(table.text(), end="\n\n")
        with styled():
            write_figure(args.folder, "learning", curves_figure(args.folder))


if __name__ == "__main__":
    main()
