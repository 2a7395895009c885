"""Turning a rule that acts in the environment into designs."""

import time
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from classical.starts import no_worse_than
from farenv.env.episodes import Episodes, check_combiner
from farenv.env.options import EnvOptions
from farenv.errors import whole_number
from farenv.kernel.physics.spacing import Spacer
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws, check_seed
from farenv.model.estimates import on_estimates
from farenv.model.loading import load_scenario
from farenv.model.packing import pack_designs, unpack_designs
from farenv.model.parts import design_parts, held_fields
from farenv.model.scenario import Scenario
from farenv.model.starts import starting_designs

Act = Callable[[Array], Array]
MAX_ROLLOUTS = 4096
_EPISODES_AT_ONCE = 256


def play(
    scenario: Scenario, draws: Draws, options: EnvOptions, act: Act, start: Designs | None = None, **how: Any
) -> Designs:
    """The best design that episodes on each draw visit; `solve_with_agent` has the other arguments."""
    check_combiner(load_scenario(scenario), options)  # `_play` sees the scenario without its errors
    return _play(scenario, draws, options, act, start, **how)


@on_estimates
def _play(
    scenario: Scenario,
    draws: Draws,
    options: EnvOptions,
    act: Act,
    start: Designs | None = None,
    *,
    rollouts: int = 1,
    seed: int = 0,
    held: Collection[str] = (),
) -> Designs:
    draws.check(scenario)
    rollouts, seed = whole_number("rollouts", rollouts, 1, MAX_ROLLOUTS), check_seed(seed)
    fixed = design_parts(scenario).mask(held_fields(held) + options.held)
    if start is not None:
        start.check(scenario, len(draws))

    def best_of_rollouts(own: Draws, begun: Designs | None) -> Designs:
        copies = own[np.repeat(np.arange(len(own)), rollouts)]
        if rollouts > 1:
            begun = _scattered_starts(scenario, own, options, begun, rollouts, seed, fixed)
        episodes = Episodes(scenario, options, len(copies), fixed)
        observations = episodes.begin(copies, begun, choose_powers=True)
        history = [_counted_ee(episodes)]
        while episodes.steps_left:
            observations, _ = episodes.step(act(observations))
            history.append(_counted_ee(episodes))
        # A row for each draw and a column for each rollout. Feasibility counts first, and then the score.
        scores = episodes.best_scores().reshape(-1, rollouts)
        feasible = episodes.ever_feasible().reshape(-1, rollouts)
        winners = np.lexsort([scores, feasible])[:, -1] + rollouts * np.arange(len(own))
        curves = np.reshape(history, (len(history), -1, rollouts)).max(axis=2).T
        return replace(episodes.designs(best=True, rows=winners), history_mbit_per_j=tuple(curves))

    pieces, size = [], max(1, _EPISODES_AT_ONCE // rollouts)
    for first in range(0, len(draws), size):
        rows, began = slice(first, first + size), time.perf_counter()
        pieces.append(best_of_rollouts(draws[rows], None if start is None else start[rows]).timed(began))
    designs = Designs.join(pieces)
    return designs if start is None else no_worse_than(scenario, draws, start, designs)


def _scattered_starts(
    scenario: Scenario,
    draws: Draws,
    options: EnvOptions,
    given: Designs | None,
    rollouts: int,
    seed: int,
    fixed: Array,
) -> Designs:
    """For each draw its own start, and then `rollouts - 1` copies with the antennas at random places.

    The reference points stay: far from each other, the regions would see a wall of low rank.
    """
    start = starting_designs(scenario, draws, given)
    parts = design_parts(scenario)
    low, high = parts.box(lowest_log_power=0.0)
    again = np.repeat(np.arange(len(draws)), rollouts)
    x = pack_designs(scenario, start)[again]
    scattered = np.zeros(x.shape, bool)
    scattered[:, parts.antennas] = ~fixed[parts.antennas]
    scattered[::rollouts] = False
    targets = np.vstack([draw.generator(seed).uniform(low, high, (rollouts, len(low))) for draw in draws])
    x = Spacer(scenario).move(x, targets, np.where(scattered, low, x), np.where(scattered, high, x))
    designs = unpack_designs(scenario, draws[again], x)
    if options.combiner != "learned":
        return with_mmse(scenario, draws[again], designs)
    if given is not None:  # the other episodes are handed no beamformers
        field = scenario.link_kind.beamformer_field
        getattr(designs, field)[::rollouts] = getattr(given, field)
    return designs


def _counted_ee(episodes: Episodes) -> Array:
    info = episodes.info()
    return np.asarray(info["ee_mbit_per_j"] * info["feasible"])


def solve_with_agent(
    scenario: Scenario,
    draws: Draws,
    act: Act,
    start: Designs | None = None,
    *,
    rollouts: int = 1,
    seed: int = 0,
    held: Collection[str] = (),
    **options: Any,
) -> Designs:
    """Designs from any agent: the best one that its episodes on each draw visit, feasible ones first.

    Args:
        scenario: The scenario, its name or its file.
        draws: D channels. If the scenario has estimation errors, the agent plays on their estimate.
        act: From observations [B, length] to actions [B, length].
        start: D designs to begin at; the result is never worse than a feasible one.
        rollouts: Episodes on each draw. All but the first begin with the antennas at random places.
        seed: Of those places.
        held: Design fields or groups that keep their starting values, such as "bs_antennas_m" or "bs".
        **options: The environment's; `version=1` is `FluidRelay-v1`.

    Returns:
        D designs. Their history holds the EE in Mbit/J after each step, or 0 where a minimum rate
        was missed; with rollouts, that of the episode in the lead.
    """
    return play(
        scenario, draws, EnvOptions.named(options), act, start, rollouts=rollouts, seed=seed, held=held
    )
