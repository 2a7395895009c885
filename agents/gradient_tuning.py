"""Tunes the `gradient` control by CMA-ES on training draws: `python -m agents.gradient_tuning`."""

from collections.abc import Sequence

import cma
import numpy as np
from tqdm import trange

from agents.gradient import GROUPS, SETTINGS, SETTINGS_FILE, momentum_rule
from farenv.arrays import Array
from farenv.draws import Draws, sample_draws
from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from farenv.files.documents import write_document
from farenv.files.scenarios import load_scenario
from farenv.scenario import Scenario

_OPTIONS = EnvOptions(combiner="mmse")
_FIRST_GUESS = np.array([0.3, 0.3, 0.0, 0.0, 0.0, 1.0, 1.0, 0.6, 0.0, 0.0])
_SPREAD = np.array([0.15, 0.1, 0.1, 0.15, 0.05, 0.7, 0.7, 0.1, 0.15, 0.15])


def _mean_ee_mbit_per_j(scenario: Scenario, draws: Draws, settings: Array) -> float:
    episodes, act = Episodes(scenario, _OPTIONS, len(draws)), momentum_rule(scenario, _OPTIONS, settings)
    observations, best = episodes.begin(draws), np.zeros(len(draws))
    while episodes.steps_left:
        observations, _ = episodes.step(act(observations))
        info = episodes.info()
        best = np.maximum(best, info["ee_mbit_per_j"] * info["feasible"])
    return float(best.mean())


def tune(settings: Array, rows: slice, names: Sequence[str], generations: int, count: int) -> Array:
    """`settings` with `rows` tuned for the named scenarios, on `count` new draws a generation."""
    spread = np.broadcast_to(_SPREAD, settings[rows].shape)

    def moved(offset: Array) -> Array:
        result = settings.copy()
        result[rows] += offset.reshape(spread.shape) * spread
        return result

    search = cma.CMAEvolutionStrategy(np.zeros(spread.size), 1.0, {"seed": 1, "popsize": 24, "verbose": -9})
    scenarios = [load_scenario(name) for name in names]
    for generation in (bar := trange(generations, desc=" ".join(names))):
        sets = [(s, sample_draws(s, count, stream="training", first=generation * count)) for s in scenarios]
        offsets = search.ask()
        values = [np.mean([_mean_ee_mbit_per_j(*each, moved(offset)) for each in sets]) for offset in offsets]
        search.tell(offsets, [-value for value in values])
        bar.set_postfix_str(f"{np.median(values):.2f} Mbit/J")
    return moved(search.result.xfavorite)


def main() -> None:
    """Tune the moves on the default scenario, then the powers where they matter; store the result."""
    settings = tune(np.tile(_FIRST_GUESS, (len(GROUPS), 1)), slice(-1), ["default"], 110, 256)
    settings = tune(settings, slice(-1, None), ["default", "crowded", "high-power", "tight-rate"], 30, 64)
    groups = {
        g: dict(zip(SETTINGS, row.round(4).tolist(), strict=True))
        for g, row in zip(GROUPS, settings, strict=True)
    }
    write_document(SETTINGS_FILE, "gradient", {"groups": groups})


if __name__ == "__main__":
    main()
