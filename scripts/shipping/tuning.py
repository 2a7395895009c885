"""CMA-ES on training draws, for the hand-made rules."""

from collections.abc import Callable
from typing import Any

import cma
import numpy as np
from tqdm import trange

from farenv.model.arrays import Array
from farenv.model.draws import Draws, sample_draws
from farenv.model.scenario import Scenario


def search(
    mean_ee: Callable[[Array, Draws], Array],
    scenario: Scenario,
    guess: Array,
    spread: Array,
    generations: int,
    draws_each: int,
    **cma_options: Any,
) -> Array:
    """The search's mean after each generation, [generations, *guess.shape].

    Args:
        mean_ee: From candidates [C, *guess.shape] and the draws that they share to their EE in Mbit/J, [C].
        scenario: That of the draws.
        guess: The numbers to begin at.
        spread: How far to look around each.
        generations: Of CMA-ES.
        draws_each: New draws in each generation.
        **cma_options: Further options of the search.
    """
    strategy = cma.CMAEvolutionStrategy(np.zeros(guess.size), 1.0, {"seed": 1, "verbose": -9} | cma_options)
    means = []
    for generation in (bar := trange(generations, mininterval=10)):
        draws = sample_draws(scenario, draws_each, stream="training", first=generation * draws_each)
        offsets = strategy.ask()
        values = mean_ee(guess + spread * np.reshape(offsets, (-1, *guess.shape)), draws)
        strategy.tell(offsets, (-values).tolist())
        means.append(guess + spread * strategy.result.xfavorite.reshape(guess.shape))
        bar.set_postfix_str(f"{np.median(values):.2f} Mbit/J", refresh=False)
    return np.array(means)
