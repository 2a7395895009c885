"""Pre-training on demonstrations: clone the moves, fit the critic, and fill SAC's replay buffer."""

import numpy as np
import torch
from stable_baselines3 import SAC
from torch import Tensor
from tqdm import trange

from agents.demonstrations import Demonstrations
from agents.models import Model
from agents.tokens import ABSENT
from agents.training_env import embedding
from farenv.arrays import Array
from farenv.env.layout import Layout

UPDATES = 1500
BATCH = 256
LEARNING_RATES = {"structured": 8e-3, "mlp": 1e-3}
EXPLORATION = 0.3  # the clone's noise, as a share of the teacher's typical move at that step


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


def pretrain(model: Model, network: str, shown: Demonstrations, layout: Layout, model_layout: Layout) -> None:
    """Fit the actor to the advice and the critic to the returns of demonstrations in `layout`."""
    steps, episodes = shown.rewards.shape
    # Late moves are tiny but decide the result, so each step's error counts against its own size.
    sizes = np.sqrt(np.mean(shown.advice[..., : layout.num_variables] ** 2, axis=(1, 2))) + 0.01
    seen, acted = embedding(layout, model_layout)
    shown = Demonstrations(
        _padded(shown.observations, seen, model_layout.observation_size, ABSENT),
        _padded(shown.advice, acted, model_layout.action_size, 0),
        _padded(shown.actions, acted, model_layout.action_size, 0),
        shown.rewards,
    )
    columns = (
        shown.observations[:-1],
        shown.advice,
        shown.actions,
        discounted_returns(shown.rewards, model.gamma),
    )
    data = [torch.as_tensor(column, device=model.device).flatten(0, 1) for column in columns]
    data.append(torch.as_tensor(sizes, device=model.device).repeat_interleave(episodes)[:, None])
    updates = min(UPDATES, steps * episodes // 2 + 1)
    optimiser = torch.optim.Adam(model.policy.parameters())
    for update in trange(updates, desc="cloning", mininterval=1):
        optimiser.param_groups[0]["lr"] = LEARNING_RATES[network] * (1 - update / updates)
        rows = torch.randint(steps * episodes, (BATCH,))
        observations, advice, actions, returns, size = (column[rows] for column in data)
        mean, log_std, values = _predictions(model, observations, actions)
        loss = ((mean - advice) / size).square().mean() + (values - returns[:, None]).square().mean()
        loss += 0.2 * (log_std[:, acted[: layout.num_variables]] - (EXPLORATION * size).log()).square().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    if isinstance(model, SAC):
        model.critic_target.load_state_dict(model.critic.state_dict())
        _fill_replay(model, shown)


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
