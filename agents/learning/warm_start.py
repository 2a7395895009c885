"""Pre-training in rounds: a teacher's demonstrations are recorded, and the policy is fitted to them."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from joblib import delayed
from tqdm import tqdm

from agents.learning.cloning import clone, prepare_sac
from agents.learning.models import Model
from agents.learning.training_env import DrawSource, TrainingVecEnv, embedding, gains_of_best, widened
from agents.networks.acting import Network
from agents.networks.tokens import ABSENT
from agents.tasks.table import task_of
from agents.tasks.teachers import Demonstrations, Teacher
from agents.tensor_files import read_tensors, write_tensors
from farenv.cache import cache_folder, code_digest, content_key
from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.parallel import worker_pool

_EPISODES_A_MIXED_SCENARIO = 16
_LEAST_ERROR_SCALE = 0.01  # as a share of the largest move
_warn_once = cache(logging.getLogger(__name__).warning)


class Lesson(NamedTuple):
    """Which teacher advises, on which draws, and who plays (None: the teacher)."""

    teacher: str
    scenario: Scenario
    options: Any
    draws: Draws
    pupil: Network | None = None

    def pieces(self) -> list["Lesson"]:
        """The lesson in portions that are worth a worker's while."""
        size = task_of(self.options).teachers[self.teacher].episodes_a_job
        return [self._replace(draws=self.draws[at : at + size]) for at in range(0, len(self.draws), size)]

    def record(self) -> Demonstrations:
        """An episode on each draw."""
        task = task_of(self.options)
        pupil = self.pupil.actor(task.layout(self.scenario, self.options)) if self.pupil else None
        return task.teachers[self.teacher].record(self.scenario, self.options, self.draws, pupil)


def _cached(lesson: Lesson) -> Demonstrations:
    contents = lesson.draws.fingerprint(), lesson.pupil and lesson.pupil.fingerprint()
    code = code_digest("farenv", "classical", "agents")
    key = content_key(lesson.teacher, lesson.scenario, lesson.options, contents, code)
    path = cache_folder() / "demonstrations" / f"{key}.safetensors"
    with suppress(InputError):
        return Demonstrations(**read_tensors(path, "demonstrations")[1])
    made = lesson.record()
    try:
        write_tensors(path, "demonstrations", {}, made._asdict())
    except (OSError, InputError):  # a cache that cannot be written only costs time
        _warn_once("demonstrations cannot be kept in %s, so the next run will record them again", path.parent)
    return made


def demonstrate(lessons: Sequence[Lesson], jobs: int) -> list[Demonstrations]:
    """For each lesson, an episode on each of its draws, made on `jobs` cores and cached."""
    pieces = [lesson.pieces() for lesson in lessons]
    count = sum(map(len, pieces))
    arriving = worker_pool(min(jobs, count), "generator")(map(delayed(_cached), chain(*pieces)))
    made = iter(list(tqdm(arriving, f"{lessons[0].teacher} demonstrations", count, mininterval=1)))
    return [Demonstrations.join([next(made) for _ in own]) for own in pieces]


def _embedded(shown: Demonstrations, layout: Any, within: Any) -> Demonstrations:
    """Demonstrations of `layout` as an environment with the larger layout `within` shows them."""
    observed, acted = embedding(layout, within)
    return shown._replace(
        observations=widened(shown.observations, observed, within.observation_size, ABSENT),
        advice=widened(shown.advice, acted, within.action_size, 0),
        actions=widened(shown.actions, acted, within.action_size, 0),
    )


def _paid_for_best(shown: Demonstrations) -> Demonstrations:
    rewards, below_best = shown.rewards.copy(), np.zeros_like(shown.rewards[0])
    for step, gains in enumerate(shown.rewards):
        rewards[step], below_best = gains_of_best(gains, below_best)
    return shown._replace(rewards=rewards)


def _error_scales(teacher: Teacher, shown: Demonstrations, layout: Any) -> Array:
    """What the clone's errors are divided by, [step, episode]."""
    if teacher.error_scale is not None:
        return np.full(shown.rewards.shape, teacher.error_scale)
    typical_moves = np.sqrt(np.mean(shown.advice[..., : layout.action["power_w"].stop] ** 2, axis=(1, 2)))
    return np.broadcast_to(typical_moves[:, None], shown.rewards.shape) + _LEAST_ERROR_SCALE


def warm_start(model: Model, name: str, episodes: int, source: DrawSource, jobs: int) -> None:
    """Fit the model to `episodes` demonstrations of the named teacher, on draws from `source`.

    Scenarios and draws are alike for all seeds, which so share the cached first round.
    """
    env, rng = model.get_env(), np.random.default_rng(0)
    assert isinstance(env, TrainingVecEnv)
    teacher = env.task.teachers[name]
    rounds, updates, episodes_a_scenario = min(teacher.rounds, episodes), teacher.updates, episodes
    if env.scenarios.mixed:
        updates, episodes_a_scenario = 2 * updates, _EPISODES_A_MIXED_SCENARIO
    log_noise = np.log(np.geomspace(*teacher.exploration, env.horizon))
    parts, scales, pupil = [], [], None
    for first, end in pairwise(episodes * done // rounds for done in range(rounds + 1)):
        lessons = []
        for at in range(first, end, episodes_a_scenario):
            scenario = env.scenarios.sample(rng)
            draws, _ = source(scenario, rng, min(episodes_a_scenario, end - at))
            lessons.append(Lesson(name, scenario, env.options, draws, pupil))
        for lesson, made in zip(lessons, demonstrate(lessons, jobs), strict=True):
            layout = env.task.layout(lesson.scenario, env.options)
            parts.append(_embedded(_paid_for_best(made) if env.pay_best else made, layout, env.layout))
            scales.append(_error_scales(teacher, made, layout))
        shown = Demonstrations.join(parts)
        parts = [shown]  # frees the pieces
        clone(model, shown, np.hstack(scales), log_noise, updates, env.layout.action["power_w"].stop)
        pupil = Network.of(model.policy)
    prepare_sac(model, shown)
