"""Untrained models, as a run would build them."""

from agents.learning.mix import TrainingScenarios
from agents.learning.models import build_model
from agents.learning.training_env import TrainingVecEnv
from agents.tasks.table import task_of


def untrained_model(algorithm, scenario, options):
    task = task_of(options)
    architecture = task.architecture("structured", options)
    recipe = task.recipes[algorithm, architecture]
    env = TrainingVecEnv(recipe.envs, task, TrainingScenarios(scenario), options)
    return build_model(algorithm, architecture, recipe, env)
