"""Tunes `gradient` for standing users: `python -m scripts.shipping.gradient_rule`."""

import argparse
from functools import partial

import numpy as np

from agents.rules.gradient import GROUPS, WEIGHTS_FILE, momentum_rule, regime, stored_weights
from farenv.documents import write_document
from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.loading import load_scenario
from farenv.model.scenario import Scenario
from scripts.shipping.tuning import search

_WEAK_LINK = {"num_users": 3, "num_relay_in_antennas": 6, "max_power_dbm": -6, "bs_noise_dbm": -90}
_MANY_STREAMS = dict.fromkeys(
    ("num_users", "num_relay_in_antennas", "num_relay_out_antennas", "num_bs_antennas"), 8
)
SCENARIOS = [
    load_scenario(name, channel=channel)
    for channel in ("paper", "multipath")
    for name in ("default", "crowded", "tight-rate", _WEAK_LINK, _MANY_STREAMS)
]
POPULATION = 24
DRAWS = 48  # new ones in each generation, shared by its candidates
SPREAD = np.tile([0.08, 0.05, 0.05, 0.08, 0.03, 0.35, 0.35, 0.05, 0.08, 0.08], (len(GROUPS), 1))


def mean_ees(scenario: Scenario, candidates: Array, draws: Draws) -> Array:
    """The mean EE of each set of weights [C, GROUPS, WEIGHTS], in which an infeasible draw counts 0."""
    episodes = Episodes(scenario, EnvOptions.named({"version": 1}), len(candidates) * len(draws))
    act = momentum_rule(episodes.layout, np.repeat(candidates, len(draws), axis=0))
    observations = episodes.begin(draws[np.tile(np.arange(len(draws)), len(candidates))])
    while episodes.steps_left:
        observations, _ = episodes.step(act(observations))
    return (episodes.best_scores() * episodes.ever_feasible()).reshape(len(candidates), -1).mean(axis=1)


def tune(scenario: Scenario, guess: Array, generations: int) -> Array:
    """Weights near `guess` [GROUPS, WEIGHTS] with a higher mean EE."""
    mean_ee = partial(mean_ees, scenario)
    means = search(mean_ee, scenario, guess, SPREAD, generations, DRAWS, popsize=POPULATION)
    # The search's mean wanders with the luck of the draws; its recent average is steadier.
    return means[2 * generations // 3 :].mean(axis=0)


def main() -> None:
    """Tune the stored weights further, and store them."""
    scenarios = {regime(scenario): scenario for scenario in SCENARIOS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regimes", nargs="+", choices=scenarios, default=list(scenarios))
    parser.add_argument("--generations", type=int, default=90)
    args, weights = parser.parse_args(), dict(stored_weights())
    for name in args.regimes:
        print(name)
        weights[name] = tune(scenarios[name], weights[name], args.generations)
        regimes = {key: values.round(4).tolist() for key, values in weights.items()}
        write_document(WEIGHTS_FILE, "gradient", {"regimes": regimes}, version=2)


if __name__ == "__main__":
    main()
