"""Filling in and checking a run's settings before any work starts."""

import math
from dataclasses import asdict, fields, replace
from typing import Any

import classical
from agents.tasks.recipes import ALGORITHMS, NETWORKS, WARM_RATE_SHARE, Recipe
from agents.tasks.table import task_for
from agents.tasks.task import Task
from classical.bound import infeasibility_reason
from farenv.errors import InputError, plain_scalar, real_number, unknown, whole_number
from farenv.model.draws import check_count, check_seed
from farenv.model.scenario import Scenario
from farenv.model.scoring import score
from train.learning.config import TrainConfig
from train.learning.run_draws import RunDraws
from train.methods import Settings, find_method
from train.studies.plans import warn_if_impossible
from train.studies.running import default_methods

MAX_BUFFER_NUMBERS = 1_000_000_000
_DEFAULTS = TrainConfig()
_FOR_STANDING_USERS = (
    "control",
    "combiner",
    "horizon",
    "rate_penalty",
    "env_version",
    "start_from",
    "rollouts",
)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def env_options(config: TrainConfig, task: Task) -> Any:
    """The environment's share of resolved settings."""
    values = asdict(config) | {"version": config.env_version}
    return task.options_class(**{each.name: values[each.name] for each in fields(task.options_class)})


def recipe_of(config: TrainConfig) -> Recipe:
    """The learner's share of resolved settings."""
    return Recipe(**{each.name: getattr(config, each.name) for each in fields(Recipe)})


def method_settings(config: TrainConfig, rollouts: int = 1) -> Settings:
    """The settings under which other methods are measured beside the policy."""
    return Settings(seed=config.eval_seed, steps=config.horizon, rollouts=rollouts)


def resolve(config: TrainConfig, draws: RunDraws) -> TrainConfig:
    """`config` with every default filled in, refused if it cannot work on these draws."""
    config = TrainConfig(**{name: plain_scalar(value) for name, value in vars(config).items()})
    scenario, task = draws.scenario, task_for(draws.scenario, config.mix)
    config = replace(
        config, policy=config.policy or ("mlp" if config.observation == "channel" else "structured")
    )
    for name, value, known in (
        ("algorithm", config.algorithm, ALGORITHMS),
        ("policy", config.policy, NETWORKS),
        ("warm start", config.warm_start or next(iter(task.teachers)), task.teachers),
    ):
        if value not in known:
            raise unknown(name, value, known)
    config = _for_moving_users(config, task) if task.tracks else _with_version(config)
    options = env_options(config, task)
    _check_combination(config, task, draws)
    horizon = task.horizon(scenario, options)
    tuned = task.recipe(config.algorithm, str(config.policy), options)
    config = _with_recipe(
        config, tuned.for_noisy_rewards() if scenario.has_csi_errors else tuned, task, horizon
    )
    _check_numbers(config, scenario, horizon, task.layout(task.largest(scenario), options).observation_size)
    others = [
        config.benchmark,
        config.start_from,
        config.warm_start,
        *default_methods(scenario) * config.compare,
    ]
    for name in dict.fromkeys(filter(None, others)):
        find_method(name, method_settings(config, config.rollouts)).check(scenario)
    _check_floors(draws)
    recipe = recipe_of(config)
    rollout = recipe.envs * horizon
    batch_size = min(recipe.batch_size, rollout) if config.algorithm == "ppo" else recipe.batch_size
    return replace(config, steps=math.ceil(recipe.steps / rollout) * rollout, batch_size=batch_size)


def _for_moving_users(config: TrainConfig, task: Task) -> TrainConfig:
    for name in _FOR_STANDING_USERS:
        if getattr(config, name) != getattr(_DEFAULTS, name):
            raise InputError(f"{_flag(name)} is for standing users, and in this scenario they move")
    return replace(config, benchmark=task.benchmark) if config.benchmark == _DEFAULTS.benchmark else config


def _with_version(config: TrainConfig) -> TrainConfig:
    version = config.env_version
    if version is None:
        fits = config.policy == "structured" and config.control == "step" and config.combiner != "raw"
        version = int(fits or config.observation == "paths")
    # Played without noise, `whitened` is `mmse`.
    combiner = "mmse" if version == 1 and config.combiner == "whitened" else config.combiner
    return replace(config, env_version=version, combiner=combiner)


def _with_recipe(config: TrainConfig, recipe: Recipe, task: Task, horizon: int) -> TrainConfig:
    if config.steps is not None:
        recipe = recipe.for_steps(whole_number("steps", config.steps, 1, 10**12), horizon)
    defaults = asdict(recipe)
    if config.warm_start:
        defaults["learning_rate"] *= WARM_RATE_SHARE
        defaults["demonstrations"] = task.teachers[config.warm_start]
    return replace(
        config, **{name: value for name, value in defaults.items() if getattr(config, name) is None}
    )


def _check_combination(config: TrainConfig, task: Task, draws: RunDraws) -> None:
    options = env_options(config, task)
    if config.policy == "structured" and task.architecture(options) is None:
        others = "" if task.tracks else " or paths"
        raise InputError(f"the structured policy needs --observation guided{others}; use --policy mlp")
    if config.mix and (config.policy, config.observation, config.combiner) != (
        "structured",
        "guided",
        "mmse",
    ):
        raise InputError("--mix needs the structured policy, --observation guided and --combiner mmse")
    if config.mix and (config.start_from or draws.given):
        raise InputError("--mix samples draws of its own, so it cannot go with --start-from or a draws file")
    if config.evolve and (config.algorithm != "ppo" or config.policy != "structured" or config.start_from):
        raise InputError("--evolve needs PPO with the structured policy, and cannot go with --start-from")
    if config.split != _DEFAULTS.split and draws.given is None:
        raise InputError("--split divides a draws file; give one with --draws")
    if config.warm_start and (config.control != "step" or config.combiner == "raw"):
        raise InputError("--warm-start clones moves: it needs --control step, and no raw combiners")
    if config.warm_start == "gradient" and config.observation != "guided":
        raise InputError("the teacher `gradient` needs --observation guided")


def _check_numbers(config: TrainConfig, scenario: Scenario, horizon: int, observation_size: int) -> None:
    recipe = recipe_of(config)
    check_seed(config.seed)
    for name in ("draws", "envs", "start_designs"):
        check_count(scenario, getattr(config, name), name)
    whole_number("batch_size", recipe.batch_size, 2, 2**20)
    whole_number("evolve", config.evolve, 0, 10**7)
    whole_number("epochs", recipe.epochs, 1, 1000)
    whole_number("checkpoints", config.checkpoints, 1, 100_000)
    whole_number("the rollout, envs times horizon,", recipe.envs * horizon, 2, 10**9)
    for name in ("learning_rate", "gamma", "entropy_weight", "gae_lambda"):
        real_number(name, getattr(config, name), 0, 1)
    real_number("clip_range", recipe.clip_range, 0)
    episodes = whole_number("demonstrations", config.demonstrations, 1, 10**6) if config.warm_start else 0
    observations = max(max(recipe.envs, episodes) * horizon, 100_000 if config.algorithm == "sac" else 0)
    if (numbers := observations * observation_size) > MAX_BUFFER_NUMBERS:
        raise InputError(
            f"the run would hold {4 * numbers / 1e9:.0f} GB of observations, beyond the limit of 4 GB; "
            "lower --envs, --horizon or --demonstrations, or use --combiner mmse"
        )


def _check_floors(run_draws: RunDraws) -> None:
    scenario, draws = run_draws.scenario, run_draws.first("training", 32)
    if (reason := infeasibility_reason(scenario, draws)) is None:
        return
    open_draws = draws[~classical.provably_infeasible(scenario, draws)]
    # The certificate misses some hopeless draws; a search settles whether there is anything to learn.
    solved = (
        len(open_draws)
        and score(
            scenario, open_draws, classical.solve_fast(scenario, open_draws, effort="low")
        ).feasible.sum()
    )
    if solved < len(draws) / 10:
        raise InputError(f"there is nothing to train on: {reason}")
    warn_if_impossible(scenario, draws)
