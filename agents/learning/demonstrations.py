"""An optimiser's moves, recorded as episodes of the environment.

End points are many-valued, because antennas permute, so a teacher shows moves: at each step it
improves the design in play a little, and its advice heads for the result. A pupil may play instead
of the teacher, so that the advice covers the designs that the pupil really meets (DAgger).
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from agents.learning.training_env import training_rewards
from agents.policies.policy import Policy
from agents.policies.tensor_files import read_tensors, write_tensors
from agents.rules.gradient import tuned_rule
from farenv.cache import cache_folder, code_digest, content_key
from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.draws import Draws, sample_draws
from farenv.model.scenario import Scenario

_EPISODES_A_TASK = {"sca": 4, "fast": 128, "gradient": 256}
FAST_ITERATIONS = 20
# An optimiser takes many evaluations a step; without strong noise it would show only solved states.
NOISE = {"sca": 0.5, "fast": 0.6, "gradient": 0.04}
PUPIL_NOISE = 0.1
Teacher = Callable[[Array], Array]


class Lesson(NamedTuple):
    """Who advises, where, and who plays (None: the teacher)."""

    teacher: str
    scenario: Scenario
    options: EnvOptions
    pupil: Policy | None = None


class Demonstrations(NamedTuple):
    """Arrays [step, episode, ...]: the teacher's `advice`, and the noisy `actions` that were taken."""

    observations: Array  # one step more than the others
    advice: Array
    actions: Array
    rewards: Array


def join_demonstrations(parts: list[Demonstrations]) -> Demonstrations:
    """The episodes of all parts."""
    return Demonstrations(*(np.concatenate(columns, axis=1) for columns in zip(*parts, strict=True)))


def _improver(name: str, scenario: Scenario, draw: Draws, x: Array) -> Teacher:
    """From a design vector to the optimiser's next one."""
    if name == "fast":
        from classical.search.fast import Searcher

        return Searcher(scenario).stepper(draw, x, FAST_ITERATIONS)
    from classical.alternating.algorithm4 import sca_stepper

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


def _record(lesson: Lesson, numbers: range) -> Demonstrations:
    name, scenario, options, pupil = lesson
    episodes, rng = Episodes(scenario, options, len(numbers)), np.random.default_rng(numbers.start)
    seen = [episodes.begin(sample_draws(scenario, len(numbers), stream="training", first=numbers.start))]
    teach, spare = _teacher(name, episodes), episodes.layout.action_size - episodes.layout.num_variables
    act, noise = (None, NOISE[name]) if pupil is None else (pupil.actor(scenario), PUPIL_NOISE)
    steps = []
    while episodes.steps_left:
        advice = np.pad(np.clip(teach(seen[-1]), -1, 1), ((0, 0), (0, spare)))
        # Noise shows how the teacher recovers, and shows a critic what other actions cost.
        jitter = noise * episodes.steps_left / options.horizon * rng.normal(size=advice.shape)
        actions = np.clip((advice if act is None else act(seen[-1])) + jitter, -1, 1)
        observations, rewards = episodes.step(actions)
        seen.append(observations)
        steps.append((advice, actions, training_rewards(episodes, rewards)))
    return Demonstrations(*(np.array(column, np.float32) for column in (seen, *zip(*steps, strict=True))))


def _cached(lesson: Lesson, numbers: range) -> Demonstrations:
    pupil = lesson.pupil and lesson.pupil.fingerprint()
    key = content_key(lesson[:3], pupil, numbers, code_digest("farenv", "classical", "agents"))
    path = cache_folder() / "demonstrations" / f"{key}.safetensors"
    with suppress(InputError):
        return Demonstrations(**read_tensors(path, "demonstrations")[1])
    made = _record(lesson, numbers)
    with suppress(OSError):  # a cache that cannot be written only costs time
        write_tensors(path, "demonstrations", {}, made._asdict())
    return made


def demonstrate(lessons: Sequence[tuple[Lesson, range]], jobs: int) -> list[Demonstrations]:
    """For each lesson, an episode on each of its training draws, made on `jobs` cores and cached."""
    teacher = lessons[0][0].teacher
    size = _EPISODES_A_TASK[teacher]
    tasks = [
        [delayed(_cached)(lesson, numbers[first : first + size]) for first in range(0, len(numbers), size)]
        for lesson, numbers in lessons
    ]
    count = sum(map(len, tasks))
    arriving = Parallel(min(jobs, count), return_as="generator")(chain(*tasks))
    made = iter(list(tqdm(arriving, f"{teacher} demonstrations", count, mininterval=1)))
    return [join_demonstrations([next(made) for _ in own]) for own in tasks]
