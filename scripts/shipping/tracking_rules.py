"""Tunes `greedy` and `gradient` by CMA-ES on training draws: `python -m scripts.shipping.tracking_rules`."""

from collections.abc import Mapping

import cma
import numpy as np
from tqdm import trange

from agents.rules.tracking import GRADIENT_FILE
from classical.tracking.proximal import GREEDY_FILE, RULE_FORMAT, Settings, proximal_rule, read_settings
from farenv.documents import write_document
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import GRADIENT_FEATURES, MOVE_FEATURES, TrackingOptions
from farenv.kernel.stepping.tracking import tracking_start
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws, sample_draws
from farenv.model.loading import load_scenario
from farenv.model.scenario import Scenario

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

    def moved(offset: Array) -> Settings:
        parts = zip(spreads.items(), np.split(offset, ends[:-1]), strict=True)
        return {**guess, **{name: guess[name] + spread * part for (name, spread), part in parts}}

    search = cma.CMAEvolutionStrategy(np.zeros(ends[-1]), 1.0, {"seed": 1, "verbose": -9})
    for generation in (bar := trange(generations, mininterval=10)):
        draws = sample_draws(scenario, _DRAWS, stream="training", first=generation * _DRAWS)
        start, offsets = tracking_start(scenario, draws), search.ask()
        values = [_mean_ee_mbit_per_j(scenario, draws, start, moved(offset)) for offset in offsets]
        search.tell(offsets, [-value for value in values])
        bar.set_postfix_str(f"{np.median(values):.2f} Mbit/J", refresh=False)
    return moved(search.result.xfavorite)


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
