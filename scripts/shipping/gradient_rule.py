"""Tunes the `gradient` control by CMA-ES on training draws: `python -m agents.gradient_tuning`."""

import argparse

import cma
import numpy as np
from tqdm import trange

from agents.rules.gradient import GROUPS, SETTINGS_FILE, momentum_rule, regime, stored_weights
from farenv.documents import write_document
from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from farenv.model.arrays import Array
from farenv.model.draws import sample_draws
from farenv.model.loading import load_scenario
from farenv.model.scenario import Scenario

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
_SPREAD = np.tile([0.08, 0.05, 0.05, 0.08, 0.03, 0.35, 0.35, 0.05, 0.08, 0.08], (len(GROUPS), 1))


def tune(scenario: Scenario, guess: Array, generations: int) -> Array:
    """Weights near `guess` [GROUPS, WEIGHTS] with a higher mean EE, in which an infeasible draw counts 0."""
    search = cma.CMAEvolutionStrategy(
        np.zeros(guess.size), 1.0, {"seed": 1, "popsize": POPULATION, "verbose": -9}
    )
    episodes, means = Episodes(scenario, EnvOptions.named({"version": 1}), POPULATION * DRAWS), []
    for generation in (bar := trange(generations, desc=regime(scenario), mininterval=10)):
        offsets = search.ask()
        candidates = guess + _SPREAD * np.reshape(offsets, (-1, *guess.shape))
        act = momentum_rule(episodes.layout, np.repeat(candidates, DRAWS, axis=0))
        draws = sample_draws(scenario, DRAWS, stream="training", first=generation * DRAWS)
        observations = episodes.begin(draws[np.tile(np.arange(DRAWS), POPULATION)])
        while episodes.steps_left:
            observations, _ = episodes.step(act(observations))
        values = (episodes.best_scores() * episodes.ever_feasible()).reshape(POPULATION, DRAWS).mean(axis=1)
        search.tell(offsets, (-values).tolist())
        means.append(search.result.xfavorite)
        bar.set_postfix_str(f"{np.median(values):.2f} Mbit/J", refresh=False)
    # The search's mean wanders with the luck of the draws; its recent average is steadier.
    return np.asarray(guess + _SPREAD * np.mean(means[2 * generations // 3 :], axis=0).reshape(guess.shape))


def main() -> None:
    """Tune the stored weights further, and store them."""
    scenarios = {regime(scenario): scenario for scenario in SCENARIOS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regimes", nargs="+", choices=scenarios, default=list(scenarios))
    parser.add_argument("--generations", type=int, default=90)
    args, weights = parser.parse_args(), stored_weights()
    for name in args.regimes:
        weights[name] = tune(scenarios[name], weights[name], args.generations)
        regimes = {key: values.round(4).tolist() for key, values in weights.items()}
        write_document(SETTINGS_FILE, "gradient", {"regimes": regimes}, version=2)
