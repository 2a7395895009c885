"""A policy as an ordinary stable-baselines3 model."""

import io
from typing import Any

from stable_baselines3 import PPO

from agents.compat import v0
from agents.learning.mix import TrainingScenarios
from agents.learning.models import build_model
from agents.learning.training_env import TrainingVecEnv
from agents.networks.acting import Network, set_weights
from agents.policies.own import EXPORT_NOTE
from agents.tasks.table import task_of
from farenv.documents import PathLike, header, write_atomically
from farenv.model.scenario import Scenario


def write_sb3_model(
    path: PathLike, network: Network, scenario: Scenario, options: Any, made: str, is_shipped: bool
) -> None:
    """Write the zip file that `PPO.load` or `SAC.load` reads; `made` says how the network was trained."""
    task = task_of(options)
    recipe = task.recipes[network.algorithm, network.architecture]
    env = TrainingVecEnv(recipe.batch_size, task, TrainingScenarios(scenario), options)
    model = build_model(network.algorithm, network.architecture, recipe, env)
    set_weights(model.policy, network.weights)
    model.seed = None  # `load` would apply it again, and further training would replay the same draws
    if isinstance(model, PPO):  # the user's environment has its own number of copies
        model.rollout_buffer_class, model.rollout_buffer_kwargs, model.normalize_advantage = None, {}, True
    if v0.serves(network):
        v0.predict_in_v0_once_loaded(model, scenario, is_shipped)
    env_id, keywords = task.environment(options)
    note = {"id": env_id, "options": keywords, "scenario": scenario.to_dict(), "made": made}
    setattr(model, EXPORT_NOTE, header("export") | note)
    content = io.BytesIO()
    model.save(content)
    write_atomically(path, content.getvalue())
