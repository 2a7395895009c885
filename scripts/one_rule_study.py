"""What the regimes of `gradient` are worth: python -m scripts.one_rule_study

One set of weights is tuned for all ten regimes' scenarios, which take turns. It is then compared with
`gradient` on test draws. Nothing is stored.
"""

import argparse
from itertools import cycle

import numpy as np

import farenv
from agents.playing import play
from agents.rules.gradient import momentum_rule, regime, solve_gradient, stored_weights
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from farenv.model.arrays import Array
from farenv.model.draws import draw_from
from scripts.shipping.gradient_rule import DRAWS, POPULATION, SCENARIOS, SPREAD, mean_ees
from scripts.shipping.tuning import search
from train.studies.statistics import ratio_of


def tune_one_rule(generations: int) -> Array:
    """Weights [GROUPS, WEIGHTS] for all scenarios, from the mean of the regimes' own."""
    turns, rng = cycle(SCENARIOS), np.random.default_rng(0)

    def in_the_next_scenario(candidates: Array, _: farenv.Draws) -> Array:
        scenario = next(turns)
        return mean_ees(scenario, candidates, draw_from(scenario, [rng] * DRAWS))

    guess = np.mean(list(stored_weights().values()), axis=0)
    means = search(in_the_next_scenario, SCENARIOS[0], guess, SPREAD, generations, 1, popsize=POPULATION)
    return np.asarray(means[2 * generations // 3 :].mean(axis=0))


def main() -> None:
    """Print the one rule's share of the EE of `gradient` in each regime."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generations", type=int, default=90)
    parser.add_argument("--draws", type=int, default=512)
    args, options = parser.parse_args(), EnvOptions.named({"version": 1})
    weights = tune_one_rule(args.generations)
    for scenario in SCENARIOS:
        draws = farenv.sample_draws(scenario, args.draws)
        one = play(scenario, draws, options, momentum_rule(Layout(scenario, options), weights))
        own, tuned = (farenv.score(scenario, draws, each) for each in (one, solve_gradient(scenario, draws)))
        share = ratio_of(own.counted_value, tuned.counted_value).value
        print(f"{regime(scenario):16} {share:7.1%} of gradient, feasible on {own.feasible.mean():.1%}")


if __name__ == "__main__":
    main()
