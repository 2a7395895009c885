"""Tunes what `gradient` does under angle errors: `python -m scripts.shipping.corner_rule`."""

import numpy as np

from agents.rules.corner import CHANGES_FILE, CHANGES_FORMAT, with_pull
from agents.rules.gradient import GROUPS, by_variable, momentum_rule, regime, stored_weights
from agents.tasks.standing import expected_merits
from farenv.documents import write_document
from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.loading import load_scenario
from scripts.shipping.gradient_rule import SPREAD
from scripts.shipping.tuning import search

SCENARIO = load_scenario("multipath", csi_angle_error_rad=0.3)
POPULATION, DRAWS, GENERATIONS = 24, 32, 300
_IS_PULLED = np.array([[name in ("relay", "ends")] for name in GROUPS])


def main() -> None:
    """Tune all weights and the pulls together, by the same measure as a policy's evolution."""
    episodes = Episodes(SCENARIO, EnvOptions.named({"version": 1}), DRAWS * POPULATION)
    layout, usual = episodes.layout, stored_weights()[regime(SCENARIO)]

    def mean_ee(candidates: Array, draws: Draws) -> Array:
        weights, pulls = np.split(np.tile(candidates, (DRAWS, 1, 1)), [-2], axis=-1)
        act = with_pull(momentum_rule(layout, weights), layout, *by_variable(layout, np.abs(pulls)))
        observations = episodes.begin(draws[np.arange(DRAWS).repeat(POPULATION)])
        while episodes.steps_left:
            observations, _ = episodes.step(act(observations))
        nats_per_j = np.exp(expected_merits(episodes, POPULATION)).reshape(DRAWS, -1).mean(axis=0)
        return np.asarray(nats_per_j * SCENARIO.mbit_per_j_per_nat * SCENARIO.circuit_power_w)

    guess, spread = np.hstack([usual, _IS_PULLED * [1, 5]]), np.hstack([SPREAD, _IS_PULLED * [0.15, 0.6]])
    means = search(mean_ee, SCENARIO, guess, spread, GENERATIONS, DRAWS, popsize=POPULATION)
    weights, pulls = np.split(means[2 * GENERATIONS // 3 :].mean(axis=0), [-2], axis=-1)
    changes = {
        "weight_changes": (weights - usual).round(4).tolist(),
        "pulls": np.abs(pulls).round(4).tolist(),
    }
    write_document(CHANGES_FILE, CHANGES_FORMAT, changes)


if __name__ == "__main__":
    main()
