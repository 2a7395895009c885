"""Behaviour cloning: fit the actor to a teacher's moves and the critic to their returns."""

import numpy as np
import torch
from stable_baselines3 import SAC
from torch import Tensor
from tqdm import trange

from agents.learning.models import Model
from agents.tasks.teachers import Demonstrations
from farenv.model.arrays import Array

BATCH = 256
LEARNING_RATES = {"structured": 8e-3, "mlp": 1e-3}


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


def clone(
    model: Model,
    shown: Demonstrations,
    scales: Array,
    log_noise: Array,
    updates: int,
    explored: int,
) -> None:
    """Fit the actor to the advice, and the critic to the returns.

    Args:
        model: The pupil.
        shown: T steps of D episodes.
        scales: What each error is divided by, [T, D].
        log_noise: The log standard deviation with which the clone will explore, [T].
        updates: Gradient steps at most; few demonstrations get fewer.
        explored: How many leading entries of an action get that noise.
    """
    steps, episodes = shown.rewards.shape
    columns = (
        shown.observations[:-1],
        shown.advice,
        shown.actions,
        discounted_returns(shown.rewards, model.gamma)[..., None],
        scales[..., None],
        np.tile(log_noise[:, None, None], (1, episodes, 1)),
    )
    data = [torch.as_tensor(each, dtype=torch.float32, device=model.device).flatten(0, 1) for each in columns]
    updates = min(updates, steps * episodes // 2 + 1)
    first_rate = LEARNING_RATES["structured" if hasattr(model.policy, "architecture") else "mlp"]
    optimiser = torch.optim.Adam(model.policy.parameters())
    for update in trange(updates, desc="cloning", mininterval=1):
        optimiser.param_groups[0]["lr"] = first_rate * (1 - update / updates)
        rows = torch.randint(steps * episodes, (BATCH,))
        observations, advice, actions, returns, scale, wanted_log_std = (column[rows] for column in data)
        mean, log_std, values = _predictions(model, observations, actions)
        loss = ((mean - advice) / scale).square().mean() + (values - returns).square().mean()
        loss += 0.2 * (log_std[:, :explored] - wanted_log_std).square().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()


def prepare_sac(model: Model, shown: Demonstrations) -> None:
    """After cloning, give SAC its target critic, and the demonstrations as its replay buffer."""
    if not isinstance(model, SAC):
        return
    model.critic_target.load_state_dict(model.critic.state_dict())
    replay, (steps, episodes) = model.replay_buffer, shown.rewards.shape
    assert replay is not None
    for first in range(0, episodes, model.n_envs):
        rows = np.arange(first, first + model.n_envs) % episodes
        for step in range(steps):
            before, after = shown.observations[step : step + 2, rows]
            taken, ended = shown.actions[step, rows], np.full(model.n_envs, step == steps - 1)
            replay.add(before, after, taken, shown.rewards[step, rows], ended, [{}] * model.n_envs)
