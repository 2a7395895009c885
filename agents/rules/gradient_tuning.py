"""Tunes the `gradient` control by CMA-ES on training draws: `python -m agents.gradient_tuning`."""

from collections.abc import Sequence

import cma
import numpy as np
from joblib import Parallel, delayed
from tqdm import trange

from agents.rules.gradient import GROUPS, KNOTS, RATE_PENALTY, SETTINGS_FILE, Settings, momentum_rule
from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from farenv.files.documents import write_document
from farenv.files.scenarios import load_scenario
from farenv.model.arrays import Array
from farenv.model.draws import Draws, sample_draws
from farenv.model.scenario import Scenario

_OPTIONS = EnvOptions(combiner="mmse", rate_penalty=RATE_PENALTY)
_MOMENTUM_GUESS = np.tile([0.3, 0.3, 0.0, 0.0, 0.0, 1.0, 1.0, 0.6, 0.0, 0.0], (len(GROUPS), 1))
_MOMENTUM_SPREAD = np.tile([0.15, 0.1, 0.1, 0.15, 0.05, 0.7, 0.7, 0.1, 0.15, 0.15], (len(GROUPS), 1))
# The held users first fall silent, so that nulls can form, and end just above their floors.
_HELD_GUESS = {
    "held": np.array(
        [
            [-0.6, -0.3, 0.0, 0.03, 0.06, 0.06],
            [0.3, 0.35, 0.4, 0.5, 0.6, 0.6],
            [0.0, 0.0, 0.05, 0.15, 0.3, 0.3],
            [0.0, 0.0, 0.0, 0.0, -0.2, -0.3],
        ]
    ),
    "free": np.array([0.3, 0.3, 0.2, 0.1, 0.0, 0.0]),
    "stop": np.array([0.8]),
}
_HELD_SPREAD = {
    "held": np.array([[0.15, 0.1, 0.05, 0.03, 0.02, 0.02], *np.full((3, len(KNOTS)), 0.08)]),
    "free": np.array([0.1, 0.1, 0.1, 0.05, 0.02, 0.02]),
    "stop": np.array([0.03]),
}


def _mean_ee_mbit_per_j(scenario: Scenario, draws: Draws, settings: Settings) -> float:
    """The mean best feasible EE. A near miss earns a little, which shows the way to the floors."""
    episodes, act = Episodes(scenario, _OPTIONS, len(draws)), momentum_rule(scenario, _OPTIONS, settings)
    observations, best = episodes.begin(draws), np.zeros(len(draws))
    while episodes.steps_left:
        observations, _ = episodes.step(act(observations))
        info = episodes.info()
        best = np.maximum(best, info["ee_mbit_per_j"] * info["feasible"])
    shortfall = np.maximum(1 - info["rates_bps"] / scenario.min_rates_bps, 0).sum(axis=1)
    return float(np.where(best > 0, best, 0.2 * info["ee_mbit_per_j"] * np.exp(-5 * shortfall)).mean())


def tune(guess: Settings, spread: Settings, names: Sequence[str], generations: int, count: int) -> Settings:
    """Settings near `guess` for the named scenarios, on `count` new draws of each in a generation."""
    ends = np.cumsum([values.size for values in spread.values()])

    def moved(offset: Array) -> Settings:
        parts = zip(spread.items(), np.split(offset, ends[:-1]), strict=True)
        return {name: guess[name] + part.reshape(size.shape) * size for (name, size), part in parts}

    search = cma.CMAEvolutionStrategy(np.zeros(ends[-1]), 1.0, {"seed": 1, "popsize": 24, "verbose": -9})
    scenarios = [load_scenario(name) for name in names]
    for generation in (bar := trange(generations, desc=" ".join(names), mininterval=10)):
        sets = [(s, sample_draws(s, count, stream="training", first=generation * count)) for s in scenarios]
        offsets = search.ask()
        values = [np.mean([_mean_ee_mbit_per_j(*each, moved(offset)) for each in sets]) for offset in offsets]
        search.tell(offsets, [-value for value in values])
        bar.set_postfix_str(f"{np.median(values):.2f} Mbit/J", refresh=False)
    return moved(search.result.xfavorite)


def main() -> None:
    """Tune the moves, then the powers, and from there the two forms with held users; store them."""
    is_power = np.array([[name == "power"] for name in GROUPS])
    ample = tune(
        {"momentum": _MOMENTUM_GUESS}, {"momentum": _MOMENTUM_SPREAD * ~is_power}, ["default"], 110, 256
    )
    ample = tune(ample, {"momentum": _MOMENTUM_SPREAD * is_power}, ["default", "high-power"], 30, 64)
    guess, spread = {**ample, **_HELD_GUESS}, {"momentum": _MOMENTUM_SPREAD / 2, **_HELD_SPREAD}
    loose, tight = Parallel(2)(
        delayed(tune)(guess, spread, [name], 300, 64) for name in ("crowded", "tight-rate")
    )
    regimes = {
        regime: {name: values.round(4).tolist() for name, values in settings.items()}
        for regime, settings in {"ample": ample, "loose": loose, "tight": tight}.items()
    }
    write_document(SETTINGS_FILE, "gradient", {"regimes": regimes})
