"""Pre-training on the standing channel, in rounds of demonstrations and cloning (DAgger)."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from agents.learning.cloning import Demonstrations, clone, finish, join_demonstrations
from agents.tasks.teachers import Request, demonstrate
from agents.learning.models import Model, Network
from agents.learning.training_env import TrainingVecEnv, embedding
from agents.networks.tokens import ABSENT
from agents.tasks.task import DrawSource
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from farenv.model.arrays import Array
from farenv.model.scenario import Scenario

EXPLORATION = (0.12, 0.006)  # the clone's noise at the first and last step


class CloningPlan(NamedTuple):
    """How a teacher is cloned."""

    teacher: str
    episodes: int
    rounds: int
    updates: int  # in a round
    episodes_a_scenario: int
    least_scale: float  # of the errors, as a share of the largest move


def cloning_plan(teacher: str, episodes: int, mixed: bool) -> CloningPlan:
    """The tuned plan for one scenario, or for a mix."""
    plan = CloningPlan(
        teacher,
        episodes,
        rounds=min(4, episodes),
        updates=750,
        episodes_a_scenario=episodes,
        least_scale=0.01,
    )
    if mixed:
        plan = plan._replace(updates=1500, episodes_a_scenario=16)
    # The control sees only what the clone sees, so one round copies it.
    return plan._replace(rounds=1, updates=2 * plan.updates) if teacher == "gradient" else plan


def _widened(shown: Demonstrations, layout: Layout, within: Layout) -> Demonstrations:
    """Demonstrations of `layout` as an environment with the larger layout `within` shows them."""

    def padded(values: Array, places: Array, length: int, fill: float) -> Array:
        if len(places) == length:
            return values
        result = np.full((*values.shape[:-1], length), fill, np.float32)
        result[..., places] = values
        return result

    seen, acted = embedding(layout, within)
    advice, actions = (padded(each, acted, within.action_size, 0) for each in (shown.advice, shown.actions))
    observations = padded(shown.observations, seen, within.observation_size, ABSENT)
    return Demonstrations(observations=observations, advice=advice, actions=actions, rewards=shown.rewards)


def _move_sizes(shown: Demonstrations, layout: Layout) -> Array:
    """The typical size of the advice at each step, [step, episode]."""
    sizes = np.sqrt(np.mean(shown.advice[..., : layout.num_variables] ** 2, axis=(1, 2)))
    return np.broadcast_to(sizes[:, None], shown.rewards.shape)


def warm_start(
    model: Model,
    plan: CloningPlan,
    vary: Callable[[np.random.Generator], Scenario],
    options: EnvOptions,
    source: DrawSource,
    jobs: int,
) -> None:
    """Pre-train the model; from round two the clone plays and the teacher advises.

    Scenarios come from `vary` and draws from `source`, alike for all seeds, which so share the first round.
    """
    env, rng = model.get_env(), np.random.default_rng(0)
    assert isinstance(env, TrainingVecEnv)
    log_noise = np.log(np.geomspace(*EXPLORATION, options.horizon))
    parts, sizes, pupil = [], [], None
    for first, end in pairwise(plan.episodes * n // plan.rounds for n in range(plan.rounds + 1)):
        requests = []
        for at in range(first, end, plan.episodes_a_scenario):
            scenario = vary(rng)
            draws, _ = source(scenario, rng, min(plan.episodes_a_scenario, end - at))
            requests.append(Request(plan.teacher, scenario, options, draws, pupil))
        for request, made in zip(requests, demonstrate(requests, jobs), strict=True):
            layout = Layout(request.scenario, options)
            parts.append(_widened(made, layout, env.layout))
            sizes.append(_move_sizes(made, layout) + plan.least_scale)
        parts = [join_demonstrations(parts)]
        clone(model, parts[0], np.hstack(sizes), log_noise, plan.updates, env.layout.num_variables)
        pupil = Network.of(model)
    finish(model, parts[0])
