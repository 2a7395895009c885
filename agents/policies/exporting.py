"""A policy as an ordinary stable-baselines3 model."""

import io

from stable_baselines3 import PPO

from agents.learning.models import build_model, set_weights
from agents.learning.settings import RECIPES
from agents.learning.training_env import TrainingVecEnv
from farenv.env.options import EnvOptions
from farenv.files.documents import PathLike, write_atomically
from farenv.model.arrays import Array
from farenv.model.scenario import Scenario


def write_sb3_model(
    path: PathLike,
    algorithm: str,
    network: str,
    scenario: Scenario,
    options: EnvOptions,
    weights: dict[str, Array],
) -> None:
    """Write the zip file that `PPO.load` or `SAC.load` reads."""
    recipe = RECIPES[algorithm, network]
    env = TrainingVecEnv(recipe.batch_size, scenario, options)
    model = build_model(algorithm, network, recipe, env, 0, "cpu")
    set_weights(model.policy, weights)
    model.seed = None  # `load` would apply it again, and further training would replay the same draws
    if isinstance(model, PPO):  # the user's environment has its own number of copies
        model.rollout_buffer_class, model.rollout_buffer_kwargs, model.normalize_advantage = None, {}, True
    content = io.BytesIO()
    model.save(content)
    write_atomically(path, content.getvalue())
