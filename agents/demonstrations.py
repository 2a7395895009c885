"""An optimiser's moves, recorded as episodes of the environment.

End points are many-valued, because antennas permute, so a teacher shows moves: at each step it
improves the design in play a little, and the action heads for its result.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from agents.gradient import tuned_rule
from agents.tensor_files import read_tensors, write_tensors
from agents.training_env import training_rewards
from farenv.arrays import Array
from farenv.cache import cache_folder, code_digest, content_key
from farenv.draws import Draws, sample_draws
from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from farenv.errors import InputError
from farenv.scenario import Scenario

_EPISODES_A_TASK = {"sca": 4, "fast": 128, "gradient": 256}
FAST_ITERATIONS = 20
# An optimiser takes many evaluations a step; without strong noise it would show only solved states.
NOISE = {"sca": 0.5, "fast": 0.6, "gradient": 0.04}
Teacher = Callable[[Array], Array]


class Demonstrations(NamedTuple):
    """Arrays [step, episode, ...]. The `actions` taken are the `advice` plus noise."""

    observations: Array  # one step more than the others
    advice: Array
    actions: Array
    rewards: Array


def _improver(name: str, scenario: Scenario, draw: Draws, x: Array) -> Teacher:
    """From a design vector to the optimiser's next one."""
    if name == "fast":
        from classical.fast import Searcher

        return Searcher(scenario).stepper(draw, x, FAST_ITERATIONS)
    from classical.algorithm4 import sca_stepper

    return sca_stepper(scenario, draw)


def _teacher(name: str, episodes: Episodes) -> Teacher:
    """From the episodes' observations to moves."""
    if name == "gradient":
        return tuned_rule(episodes.scenario, episodes.options)
    improvers = [
        _improver(name, episodes.scenario, *each)
        for each in zip(episodes.draws, episodes.variables(), strict=True)
    ]

    def teach(_: Array) -> Array:
        xs = episodes.variables()
        better = np.stack([improve(x) for improve, x in zip(improvers, xs, strict=True)])
        return np.asarray((better - xs) / episodes.limits[2])

    return teach


def _record(name: str, scenario: Scenario, options: EnvOptions, first: int, count: int) -> Demonstrations:
    episodes, rng = Episodes(scenario, options, count), np.random.default_rng(first)
    record: list[list[Array]] = [
        [episodes.begin(sample_draws(scenario, count, stream="training", first=first))],
        [],
        [],
        [],
    ]
    teach, spare = _teacher(name, episodes), episodes.layout.action_size - episodes.layout.num_variables
    while episodes.steps_left:
        advice = np.pad(np.clip(teach(record[0][-1]), -1, 1), ((0, 0), (0, spare)))
        # Noise shows how the teacher recovers, and shows a critic what other actions cost.
        noise = NOISE[name] * episodes.steps_left / options.horizon * rng.normal(size=advice.shape)
        actions = np.clip(advice + noise, -1, 1)
        observations, rewards = episodes.step(actions)
        for column, value in zip(
            record, (observations, advice, actions, training_rewards(episodes, rewards)), strict=True
        ):
            column.append(value)
    return Demonstrations(*(np.array(column, np.float32) for column in record))


def _cached(name: str, scenario: Scenario, options: EnvOptions, first: int, count: int) -> Demonstrations:
    key = content_key(name, scenario, options, first, count, code_digest("farenv", "classical", "agents"))
    path = cache_folder() / "demonstrations" / f"{key}.safetensors"
    with suppress(InputError):
        return Demonstrations(**read_tensors(path, "demonstrations")[1])
    made = _record(name, scenario, options, first, count)
    with suppress(OSError):  # a cache that cannot be written only costs time
        write_tensors(path, "demonstrations", {}, made._asdict())
    return made


def demonstrate(
    teacher: str, scenario: Scenario, options: EnvOptions, count: int, jobs: int
) -> Demonstrations:
    """`count` episodes on training draws, made on `jobs` cores and cached."""
    size = _EPISODES_A_TASK[teacher]
    tasks = [
        delayed(_cached)(teacher, scenario, options, first, min(size, count - first))
        for first in range(0, count, size)
    ]
    parts = list(
        tqdm(
            Parallel(jobs, return_as="generator")(tasks),
            f"{teacher} demonstrations",
            len(tasks),
            mininterval=1,
        )
    )
    return Demonstrations(*(np.concatenate(columns, axis=1) for columns in zip(*parts, strict=True)))
