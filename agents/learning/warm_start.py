"""Pre-training on demonstrations: clone the moves, fit the critic, and fill SAC's replay buffer."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch
from stable_baselines3 import SAC
from torch import Tensor
from tqdm import trange

from agents.learning.demonstrations import Demonstrations, Lesson, demonstrate, join_demonstrations
from agents.learning.models import Model, get_weights
from agents.learning.training_env import TrainingVecEnv, embedding
from agents.networks.tokens import ABSENT
from agents.policies.policy import Policy
from farenv.env.layout import Layout
from farenv.model.arrays import Array
from farenv.model.scenario import Scenario

ROUNDS = 4
UPDATES = 750  # in a round; a single round makes twice as many
MIX_UPDATES = 4000
MIX_EPISODES = 16  # in each scenario of a mix
BATCH = 256
LEARNING_RATES = {"structured": 8e-3, "mlp": 1e-3}
EXPLORATION = (0.12, 0.006)  # the clone's noise at the first and last step


def discounted_returns(rewards: Array, gamma: float) -> Array:
    """G_t = r_t + γ G_{t+1}, along the first axis."""
    returns = rewards.copy()
    for step in reversed(range(len(rewards) - 1)):
        returns[step] += gamma * returns[step + 1]
    return returns


def _predictions(model: Model, observations: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Mean action, log standard deviation, and the critics' values [B, critics]."""
    if isinstance(model, SAC):
        mean, log_std, _ = model.actor.get_action_dist_params(observations)
        return mean.tanh(), log_std, torch.cat(model.critic(observations, actions), dim=1)
    values = model.policy.evaluate_actions(observations, actions)[0]
    normal = model.policy.action_dist.distribution
    assert isinstance(normal, torch.distributions.Normal)
    return normal.mean, normal.stddev.log(), values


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
    return Demonstrations(observations, advice, actions, shown.rewards)


def _move_sizes(shown: Demonstrations, layout: Layout, floor: float) -> Array:
    """The typical size of the advice at each step, plus `floor`, [step, episode]."""
    sizes = np.sqrt(np.mean(shown.advice[..., : layout.num_variables] ** 2, axis=(1, 2))) + floor
    return np.broadcast_to(sizes[:, None], shown.rewards.shape)


def warm_start(
    model: Model,
    network: str,
    lesson: Lesson,
    episodes: int,
    jobs: int,
    vary: Callable[[], Scenario] | None = None,
) -> None:
    """Pre-train on `episodes` demonstrations; from round two the clone plays and the teacher advises.

    With `vary`, every few episodes take a new scenario from it.
    """
    env, parts, sizes = model.get_env(), [], []
    assert isinstance(env, TrainingVecEnv)
    # The control sees only what the clone sees, so in one scenario one round copies it.
    rounds = 1 if lesson.teacher == "gradient" and vary is None else min(ROUNDS, episodes)
    updates = MIX_UPDATES if vary else UPDATES * (1 + (rounds == 1))
    for first, end in pairwise(episodes * n // rounds for n in range(rounds + 1)):
        size = MIX_EPISODES if vary else end - first
        lessons = [
            (lesson._replace(scenario=vary()) if vary else lesson, range(at, min(at + size, end)))
            for at in range(first, end, size)
        ]
        for (each, _), shown in zip(lessons, demonstrate(lessons, jobs), strict=True):
            layout = Layout(each.scenario, each.options)
            parts.append(_widened(shown, layout, env.layout))
            sizes.append(_move_sizes(shown, layout, 0.004 if vary else 0.01))
        _fit(model, network, join_demonstrations(parts), np.hstack(sizes), env.layout.num_variables, updates)
        algorithm = "sac" if isinstance(model, SAC) else "ppo"
        lesson = lesson._replace(
            pupil=Policy(algorithm, network, lesson.scenario, lesson.options, get_weights(model.policy))
        )
    if isinstance(model, SAC):
        model.critic_target.load_state_dict(model.critic.state_dict())
        _fill_replay(model, join_demonstrations(parts))


def _fit(model: Model, network: str, shown: Demonstrations, sizes: Array, moves: int, updates: int) -> None:
    """Fit the actor to the advice and the critic to the returns; the first `moves` of an action explore.

    Late moves are tiny but decide the result, so each error counts against its entry of `sizes`.
    """
    steps, episodes = shown.rewards.shape
    log_noises = np.log(np.geomspace(*EXPLORATION, steps, dtype=np.float32))
    columns = (
        shown.observations[:-1],
        shown.advice,
        shown.actions,
        discounted_returns(shown.rewards, model.gamma),
        sizes[..., None],
        np.repeat(log_noises[:, None, None], episodes, axis=1),
    )
    data = [torch.as_tensor(column, device=model.device).flatten(0, 1) for column in columns]
    updates = min(updates, steps * episodes // 2 + 1)
    optimiser = torch.optim.Adam(model.policy.parameters())
    for update in trange(updates, desc="cloning", mininterval=1):
        optimiser.param_groups[0]["lr"] = LEARNING_RATES[network] * (1 - update / updates)
        rows = torch.randint(steps * episodes, (BATCH,))
        observations, advice, actions, returns, size, log_noise = (column[rows] for column in data)
        mean, log_std, values = _predictions(model, observations, actions)
        loss = ((mean - advice) / size).square().mean() + (values - returns[:, None]).square().mean()
        loss += 0.2 * (log_std[:, :moves] - log_noise).square().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()


def _fill_replay(model: SAC, shown: Demonstrations) -> None:
    replay, (steps, episodes) = model.replay_buffer, shown.rewards.shape
    assert replay is not None
    for first in range(0, episodes, model.n_envs):
        rows = np.arange(first, first + model.n_envs) % episodes
        for step in range(steps):
            before, after = shown.observations[step : step + 2, rows]
            ended = np.full(model.n_envs, step == steps - 1)
            replay.add(
                before,
                after,
                shown.actions[step, rows],
                shown.rewards[step, rows],
                ended,
                [{}] * model.n_envs,
            )
