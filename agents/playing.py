"""Turning a rule that acts in the environment into designs."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario

Act = Callable[[Array], Array]
_BATCH = 256


def play(
    scenario: Scenario, draws: Draws, options: EnvOptions, act: Act, start: Designs | None = None
) -> Designs:
    """One episode on each draw, with `act` from observations [B, length] to actions [B, length].

    The result is the best design that the episode visited, as `random` keeps its best layout.
    The history holds the EE after each step, or 0 where a rate floor was missed.
    """
    draws.check(scenario)
    if start is not None:
        start.check(scenario, len(draws))
    Episodes(scenario, options, 1).begin(draws[0])  # loads the compiled code before the clock starts
    parts = []
    for first in range(0, len(draws), _BATCH):
        rows, began = slice(first, first + _BATCH), time.perf_counter()
        episodes = Episodes(scenario, options, len(draws[rows]))
        observations = episodes.begin(draws[rows], None if start is None else start[rows])
        history = [_counted_ee(episodes)]
        while episodes.steps_left:
            observations, _ = episodes.step(act(observations))
            history.append(_counted_ee(episodes))
        designs = replace(episodes.designs(best=True), history_mbit_per_j=tuple(np.stack(history, axis=1)))
        parts.append(designs.timed(began))
    return Designs.join(parts)


def _counted_ee(episodes: Episodes) -> Array:
    info = episodes.info()
    return np.asarray(info["ee_mbit_per_j"] * info["feasible"])


def solve_with_agent(
    scenario: Scenario, draws: Draws, act: Act, start: Designs | None = None, **options: Any
) -> Designs:
    """Designs from any agent: `act` maps a batch of observations to a batch of actions.

    `options` are the environment's. Each draw gets one episode and keeps its best design.
    """
    return play(scenario, draws, EnvOptions.named(options), act, start)
