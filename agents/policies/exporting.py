"""A policy as an ordinary stable-baselines3 model."""

import io
from typing import Any

from stable_baselines3 import PPO

from agents.learning.models import Network, build_model, set_weights
from agents.policies.own import EXPORT_NOTE
from agents.tasks.table import task_for
from agents.tasks.task import fresh_draws
from farenv.documents import PathLike, header, write_atomically
from farenv.model.scenario import Scenario


def write_sb3_model(path: PathLike, network: Network, scenario: Scenario, options: Any, made: str) -> None:
    """Write the zip file that `PPO.load` or `SAC.load` reads; `made` says how the network was trained."""
    task = task_for(scenario)
    recipe = task.recipe(network.algorithm, "mlp" if network.architecture is None else "structured", options)
    env = task.training_env(recipe.batch_size, scenario, options, fresh_draws)
    model = build_model(network.algorithm, network.architecture, recipe, env, task.horizon(scenario, options))
    set_weights(model.policy, network.weights)
    model.seed = None  # `load` would apply it again, and further training would replay the same draws
    if isinstance(model, PPO):  # the user's environment has its own number of copies
        model.rollout_buffer_class, model.rollout_buffer_kwargs, model.normalize_advantage = None, {}, True
    env_id, keywords = task.environment(options)
    note = {"id": env_id, "options": keywords, "scenario": scenario.to_dict(), "made": made}
    setattr(model, EXPORT_NOTE, header("export") | note)
    content = io.BytesIO()
    model.save(content)
    write_atomically(path, content.getvalue())
