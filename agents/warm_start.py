"""Pre-training on demonstrations: clone the moves, fit the critic, and fill SAC's replay buffer."""

from itertools import pairwise

import numpy as np
import torch
from stable_baselines3 import SAC
from torch import Tensor
from tqdm import trange

from agents.demonstrations import Demonstrations, Lesson, demonstrate, join_demonstrations
from agents.models import Model, get_weights
from agents.policy import Policy
from agents.tokens import ABSENT
from agents.training_env import TrainingVecEnv, embedding
from farenv.arrays import Array
from farenv.env.layout import Layout

ROUNDS = 4
UPDATES = 750  # in a round; a single round makes twice as many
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


def _padded(values: Array, places: Array, length: int, fill: float) -> Array:
    if len(places) == length:
        return values
    padded = np.full((*values.shape[:-1], length), fill, np.float32)
    padded[..., places] = values
    return padded


def warm_start(model: Model, network: str, lesson: Lesson, episodes: int, jobs: int) -> None:
    """Pre-train on `episodes` demonstrations; from round two the clone plays and the teacher advises."""
    # The control sees only what the clone sees, so one round copies it.
    rounds = 1 if lesson.teacher == "gradient" else min(ROUNDS, episodes)
    layout, parts = Layout(lesson.scenario, lesson.options), []
    env = model.get_env()
    assert isinstance(env, TrainingVecEnv)
    seen, acted = embedding(layout, env.layout)
    for first, end in pairwise(episodes * n // rounds for n in range(rounds + 1)):
        new = demonstrate(lesson, range(first, end), jobs)
        advice, actions = (
            _padded(each, acted, env.layout.action_size, 0) for each in (new.advice, new.actions)
        )
        parts.append(
            Demonstrations(
                _padded(new.observations, seen, env.layout.observation_size, ABSENT),
                advice,
                actions,
                new.rewards,
            )
        )
        _fit(
            model,
            network,
            join_demonstrations(parts),
            acted[: layout.num_variables],
            UPDATES * (1 + (rounds == 1)),
        )
        algorithm = "sac" if isinstance(model, SAC) else "ppo"
        lesson = lesson._replace(
            pupil=Policy(algorithm, network, lesson.scenario, lesson.options, get_weights(model.policy))
        )
    if isinstance(model, SAC):
        model.critic_target.load_state_dict(model.critic.state_dict())
        _fill_replay(model, join_demonstrations(parts))


def _fit(model: Model, network: str, shown: Demonstrations, moves: Array, updates: int) -> None:
    """Fit the actor to the advice and the critic to the returns; `moves` indexes the action."""
    steps, episodes = shown.rewards.shape
    # Late moves are tiny but decide the result, so each step's error counts against its own size.
    sizes = np.sqrt(np.mean(shown.advice[..., moves] ** 2, axis=(1, 2))) + 0.01
    columns = (
        shown.observations[:-1],
        shown.advice,
        shown.actions,
        discounted_returns(shown.rewards, model.gamma),
    )
    data = [torch.as_tensor(column, device=model.device).flatten(0, 1) for column in columns]
    for per_step in (sizes, np.log(np.geomspace(*EXPLORATION, steps, dtype=np.float32))):
        data.append(torch.as_tensor(per_step, device=model.device).repeat_interleave(episodes)[:, None])
    updates = min(updates, steps * episodes // 2 + 1)
    optimiser = torch.optim.Adam(model.policy.parameters())
    for update in trange(updates, desc="cloning", mininterval=1):
        optimiser.param_groups[0]["lr"] = LEARNING_RATES[network] * (1 - update / updates)
        rows = torch.randint(steps * episodes, (BATCH,))
        observations, advice, actions, returns, size, log_noise = (column[rows] for column in data)
        mean, log_std, values = _predictions(model, observations, actions)
        loss = ((mean - advice) / size).square().mean() + (values - returns[:, None]).square().mean()
        loss += 0.2 * (log_std[:, moves] - log_noise).square().mean()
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
