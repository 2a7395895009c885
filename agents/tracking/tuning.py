"""Tunes `greedy` and `gradient` by CMA-ES on training draws: `python -m agents.tracking.tuning`."""

import cma
import numpy as np
from tqdm import trange

from agents.tracking.methods import GRADIENT_FILE
from classical.tracking.proximal import GREEDY_FILE, RULE_FORMAT, Settings, proximal_rule
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import GRADIENT_FEATURES, MOVE_FEATURES, TrackingOptions
from farenv.files.documents import write_document
from farenv.files.scenarios import load_scenario
from farenv.kernel.tracking import tracking_start
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws, sample_draws
from farenv.model.scenario import Scenario

# A first guess, and how far to look around it. A weight adds up a gradient over so many blocks.
_STEP = {
    "log_step": (np.full(4, -1.0), 0.3),
    "log_threshold": (np.zeros(4), 0.3),
    "log_time_threshold": (np.zeros(1), 0.3),
    "log_power_step": (np.zeros(1), 0.5),
}
_GREEDY = _STEP | {"gradient_0": (np.full(5, 2.5), 0.0)}
_GRADIENT = (
    _STEP
    | dict.fromkeys(GRADIENT_FEATURES, (np.full(5, 1.2), 0.5))
    | dict.fromkeys(MOVE_FEATURES, (np.zeros(5), 0.08))
)


def _mean_ee_mbit_per_j(scenario: Scenario, draws: Draws, start: Designs, settings: Settings) -> float:
    episodes, act = (
        TrackingEpisodes(scenario, TrackingOptions(), len(draws)),
        proximal_rule(scenario, settings),
    )
    observations = episodes.begin(draws, start)
    while episodes.steps_left:
        observations, _ = episodes.step(act(observations))
    return float(episodes.info()["ee_mbit_per_j"].mean())


def tune(scenario: Scenario, guess: dict[str, tuple[Array, float]], generations: int, count: int) -> Settings:
    """Settings of `proximal_rule` with a high mean EE.

    Args:
        scenario: Where they are to play.
        guess: For each setting, its first values and how far to look around them; 0 keeps them.
        generations: Of CMA-ES.
        count: The new training draws of each generation.

    Returns:
        The settings.
    """
    free = {name: values for name, (values, spread) in guess.items() if spread}
    ends = np.cumsum([len(values) for values in free.values()])

    def moved(offset: Array) -> Settings:
        offsets = dict(zip(free, np.split(offset, ends[:-1]), strict=True))
        return {name: values + spread * offsets.get(name, 0) for name, (values, spread) in guess.items()}

    search = cma.CMAEvolutionStrategy(np.zeros(ends[-1]), 1.0, {"seed": 1, "verbose": -9})
    for generation in (bar := trange(generations, mininterval=10)):
        draws = sample_draws(scenario, count, stream="training", first=generation * count)
        start, offsets = tracking_start(scenario, draws), search.ask()
        values = [_mean_ee_mbit_per_j(scenario, draws, start, moved(offset)) for offset in offsets]
        search.tell(offsets, [-value for value in values])
        bar.set_postfix_str(f"{np.median(values):.2f} Mbit/J", refresh=False)
    return moved(search.result.xfavorite)


def main() -> None:
    """Tune both rules in the scenario `moving`, and store them."""
    for path, guess, generations in ((GREEDY_FILE, _GREEDY, 30), (GRADIENT_FILE, _GRADIENT, 120)):
        settings = tune(load_scenario("moving"), guess, generations, 64)
        write_document(
            path, RULE_FORMAT, {"settings": {name: v.round(4).tolist() for name, v in settings.items()}}
        )


if __name__ == "__main__":
    main()
