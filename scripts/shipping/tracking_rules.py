"""Tunes `greedy` and `gradient` for moving users: `python -m scripts.shipping.tracking_rules`."""

from collections.abc import Mapping

import numpy as np

from agents.rules.tracking import GRADIENT_FILE
from classical.tracking.proximal import GREEDY_FILE, RULE_FORMAT, Settings, proximal_rule, read_settings
from farenv.documents import write_document
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import GRADIENT_FEATURES, MOVE_FEATURES, TrackingOptions
from farenv.kernel.stepping.tracking import tracking_start
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import load_scenario
from farenv.model.scenario import Scenario
from scripts.shipping.tuning import search

# How far to look around each setting. The weight of a lone gradient would only repeat the step's settings.
_GREEDY_SPREADS = {"log_step": 0.25, "log_threshold": 0.3, "log_time_threshold": 0.3, "log_power_step": 0.3}
_GRADIENT_SPREADS = (
    {name: spread / 2 for name, spread in _GREEDY_SPREADS.items()}
    | dict.fromkeys(GRADIENT_FEATURES, 0.4)
    | dict.fromkeys(MOVE_FEATURES, 0.1)
)
_DRAWS = 96  # new ones in each generation


def _mean_ee_mbit_per_j(scenario: Scenario, draws: Draws, start: Designs, settings: Settings) -> float:
    episodes = TrackingEpisodes(scenario, TrackingOptions(), len(draws))
    act, observations = proximal_rule(scenario, settings), episodes.begin(draws, start)
    while episodes.steps_left:
        observations, _ = episodes.step(act(observations))
    return float(episodes.info()["ee_mbit_per_j"].mean())


def tune(scenario: Scenario, guess: Settings, spreads: Mapping[str, float], generations: int) -> Settings:
    """Settings of `proximal_rule` with a high mean EE.

    Args:
        scenario: Where they are to play.
        guess: The settings to begin at.
        spreads: How far to look around each setting that may change.
        generations: Of CMA-ES.

    Returns:
        The settings.
    """
    ends = np.cumsum([len(guess[name]) for name in spreads])

    def named(numbers: Array) -> Settings:
        return {**guess, **dict(zip(spreads, np.split(numbers, ends[:-1]), strict=True))}

    def mean_ee(candidates: Array, draws: Draws) -> Array:
        start = tracking_start(scenario, draws)
        return np.array([_mean_ee_mbit_per_j(scenario, draws, start, named(each)) for each in candidates])

    numbers = np.concatenate([guess[name] for name in spreads])
    spread = np.concatenate([np.full(len(guess[name]), size) for name, size in spreads.items()])
    return named(search(mean_ee, scenario, numbers, spread, generations, _DRAWS)[-1])


def main() -> None:
    """Tune both rules in the scenario `moving`, from their stored settings, and store them again."""
    for path, spreads, generations in (
        (GREEDY_FILE, _GREEDY_SPREADS, 35),
        (GRADIENT_FILE, _GRADIENT_SPREADS, 70),
    ):
        settings = tune(load_scenario("moving"), read_settings(path), spreads, generations)
        write_document(
            path, RULE_FORMAT, {"settings": {name: v.round(4).tolist() for name, v in settings.items()}}
        )


if __name__ == "__main__":
    main()
