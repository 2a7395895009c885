"""Other methods' moves, recorded as episodes of an environment for a policy to clone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.playing import Act
from agents.rules.combiners import with_combiner_steps
from agents.rules.gradient import tuned_rule
from agents.tasks.rewards import ScoreScaler
from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import MOVE_FEATURES, TrackingOptions
from farenv.kernel.stepping.tracking import antennas_of
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.estimates import estimate_draws, without_csi_errors
from farenv.model.scenario import Scenario
from farenv.model.tracks import Tracks

_FAST_ITERATIONS = 20  # in one step
_PUPIL_NOISE = 0.1
_SLIP_WAVELENGTHS = 0.007
_RETURN_SHARE = 0.15  # of the way back to the teacher's track, in one block


class Demonstrations(NamedTuple):
    """Arrays [step, episode, ...]: the teacher's `advice`, and the noisy `actions` that were taken."""

    observations: Array  # one step more than the others
    advice: Array
    actions: Array
    rewards: Array

    @classmethod
    def join(cls, parts: list["Demonstrations"]) -> "Demonstrations":
        """The episodes of all parts."""
        return cls(*(np.concatenate(columns, axis=1) for columns in zip(*parts, strict=True)))


@dataclass(frozen=True, kw_only=True)
class Teacher:
    """A method that a warm start can clone, and the tuned way to do so.

    Attributes:
        record: (scenario, options, draws, pupil) -> demonstrations. The pupil is None in the first round.
        episodes: How many a run records by default.
        episodes_a_job: How many are worth a worker's while.
        rounds: Of recording and cloning. After the first, the clone plays and the teacher advises (DAgger).
        updates: Gradient steps in a round.
        exploration: The standard deviation of the clone's noise, at an episode's first and last step.
        error_scale: What the clone's errors are divided by. None takes the typical size of each step's
            advice, for episodes whose late moves are tiny but decide the result.
    """

    record: Callable[[Scenario, Any, Draws, Act | None], Demonstrations]
    episodes: int
    episodes_a_job: int
    rounds: int = 4
    updates: int = 750
    exploration: tuple[float, float] = (0.12, 0.006)
    error_scale: float | None = None


def _adviser(name: str, episodes: Episodes) -> Act:
    """From the episodes' observations to moves. Like its pupil, the teacher knows only the estimate."""
    if name == "gradient":
        return tuned_rule(episodes.scenario, episodes.options)
    believed = without_csi_errors(episodes.scenario)
    estimates = estimate_draws(episodes.scenario, episodes.draws)
    if name == "fast":
        from classical.search.fast import Searcher

        starts = zip(estimates, episodes.variables(), strict=True)
        improvers = [Searcher(believed).stepper(draw, x, _FAST_ITERATIONS) for draw, x in starts]
    else:
        from classical.alternating.algorithm4 import sca_stepper

        improvers = [sca_stepper(believed, draw) for draw in estimates]

    def advise(_: Array) -> Array:
        xs, largest_moves = episodes.variables(), episodes.limits[2]
        better = np.stack([improve(x) for improve, x in zip(improvers, xs, strict=True)])
        return np.asarray((better - xs) / largest_moves)

    if episodes.options.combiner == "learned":  # an optimiser has no moves for them, so the rule's are shown
        return with_combiner_steps(advise, episodes.layout)
    return advise


def record_advice(
    name: str, noise: float, scenario: Scenario, options: EnvOptions, draws: Draws, pupil: Act | None
) -> Demonstrations:
    """Episodes in which "sca", "fast" or "gradient" advises at each step, and it or the pupil plays.

    An optimiser's end points are many-valued, because antennas permute. So it shows moves: it improves
    the design in play a little, and its advice heads for the result. The `noise` on its own actions
    shows how it recovers, and shows a critic what other actions cost.
    """
    episodes, rng = Episodes(scenario, options, len(draws)), draws.generator(0)
    seen = [episodes.begin(draws)]
    advise, scaled = _adviser(name, episodes), ScoreScaler(episodes)
    noise = noise if pupil is None else _PUPIL_NOISE
    advice, actions, rewards = [], [], []
    while episodes.steps_left:
        moves = np.clip(advise(seen[-1]), -1, 1)
        whitened_entries = episodes.layout.action_size - moves.shape[1]  # zero stands for MMSE
        advice.append(np.pad(moves, ((0, 0), (0, whitened_entries))))
        jitter = noise * episodes.steps_left / options.horizon * rng.normal(size=advice[-1].shape)
        actions.append(np.clip((advice[-1] if pupil is None else pupil(seen[-1])) + jitter, -1, 1))
        observations, gains = episodes.step(actions[-1])
        seen.append(observations)
        rewards.append(scaled(gains))
    return Demonstrations(*(np.array(column, np.float32) for column in (seen, advice, actions, rewards)))


def record_tracks(
    method: Callable[[Scenario, Draws], Tracks],
    scenario: Scenario,
    options: TrackingOptions,
    draws: Draws,
    _pupil: Act | None,
) -> Demonstrations:
    """Episodes that stray from the method's tracks, with advice to go on along them and drift back.

    A clone of undisturbed tracks never sees what overshooting does to the gradients, and overshoots.
    It would also just repeat the last move, so past moves are hidden from it. Training's rewards are
    relative to other copies of the same policy, so the rewards here are zero.
    """
    tracks, rng = method(scenario, draws), draws.generator(0)
    episodes = TrackingEpisodes(scenario, options, len(draws))
    layout, seen, advice, actions = episodes.layout, [episodes.begin(draws, tracks.start)], [], []
    path_m = tracks.path_m().view(complex)[..., 0]  # as x + jz
    log_powers = np.log(np.concatenate([tracks.start.power_w[:, None], tracks.power_w], axis=1) + 1e-300)
    slip_m = _SLIP_WAVELENGTHS * scenario.wavelength_m
    for block in range(scenario.num_blocks):
        astray_m = antennas_of(scenario, episodes.variables()) - path_m[:, block]
        moves_m = path_m[:, block + 1] - path_m[:, block] - _RETURN_SHARE * astray_m
        power_changes = log_powers[:, block + 1] - log_powers[:, block]
        advice.append(layout.encode(moves_m, power_changes))
        slips_m = slip_m * rng.standard_normal((*moves_m.shape, 2)) @ [1, 1j]
        actions.append(layout.encode(moves_m + slips_m, power_changes))
        seen.append(episodes.step(actions[-1])[0])
    observations, rewards = np.stack(seen), np.zeros((scenario.num_blocks, len(draws)))
    for name in MOVE_FEATURES:
        observations[..., layout.observation[name]] = 0
    return Demonstrations(observations, np.stack(advice), np.stack(actions), rewards)
