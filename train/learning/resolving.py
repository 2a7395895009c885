"""Filling in and checking a run's settings before any work starts."""

import math
from dataclasses import asdict, fields, replace
from typing import Any

import classical
from agents.learning.mix import largest_scenario
from agents.learning.settings import (
    ALGORITHMS,
    DEFAULT_DEMONSTRATIONS,
    NETWORKS,
    RECIPES,
    WARM_RATE_SHARE,
    Recipe,
)
from classical.bound import infeasibility_reason
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from farenv.errors import InputError, unknown, whole_number
from farenv.model.draws import check_count, check_seed, sample_draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import score
from train.learning.config import TrainConfig
from train.methods import Settings, find_method
from train.studies.running import warn_if_impossible

MAX_BUFFER_NUMBERS = 1_000_000_000


def _part(config: TrainConfig, kind: Any) -> Any:
    return kind(**{each.name: getattr(config, each.name) for each in fields(kind)})


def env_options(config: TrainConfig) -> EnvOptions:
    """The environment's share of the settings."""
    options: EnvOptions = _part(config, EnvOptions)
    return options


def recipe_of(config: TrainConfig) -> Recipe:
    """The learner's share of resolved settings."""
    recipe: Recipe = _part(config, Recipe)
    return recipe


def method_settings(config: TrainConfig) -> Settings:
    """The settings under which other methods are measured beside the policy."""
    return Settings(seed=config.eval_seed, steps=config.horizon)


def resolve(config: TrainConfig, scenario: Scenario) -> TrainConfig:
    """`config` with every default filled in, refused if it cannot work in `scenario`."""
    network = config.policy or ("structured" if config.observation == "guided" else "mlp")
    for name, value, known in (
        ("algorithm", config.algorithm, ALGORITHMS),
        ("policy", network, NETWORKS),
        ("warm start", config.warm_start or "fast", DEFAULT_DEMONSTRATIONS),
    ):
        if value not in known:
            raise unknown(name, value, known)
    options = env_options(config)
    defaults = asdict(RECIPES[config.algorithm, network])
    if config.warm_start:
        defaults["learning_rate"] *= WARM_RATE_SHARE
        defaults["demonstrations"] = DEFAULT_DEMONSTRATIONS[config.warm_start]
    if config.steps is not None:  # a short run takes fewer copies, so that it stays short
        episodes = math.ceil(whole_number("steps", config.steps, 1, 10**12) / options.horizon)
        defaults["envs"] = min(defaults["envs"], max(2, episodes // 4))
    config = replace(
        config, policy=network, **{k: v for k, v in defaults.items() if getattr(config, k) is None}
    )
    _check_combination(config)
    _check_numbers(config, scenario)
    for name in filter(
        None, (config.benchmark, config.start_from, config.warm_start, "sca" * config.compare)
    ):
        find_method(name, method_settings(config)).check(scenario)
    _check_floors(scenario)
    recipe = recipe_of(config)
    rollout = recipe.envs * options.horizon
    batch_size = min(recipe.batch_size, rollout) if config.algorithm == "ppo" else recipe.batch_size
    return replace(config, steps=math.ceil(recipe.steps / rollout) * rollout, batch_size=batch_size)


def _check_combination(config: TrainConfig) -> None:
    if config.policy == "structured" and config.observation != "guided":
        raise InputError(
            "the structured policy moves along gradients, so it needs --observation guided; use --policy mlp"
        )
    if config.mix and (config.policy != "structured" or config.combiner != "mmse" or config.start_from):
        raise InputError(
            "--mix needs the structured policy and --combiner mmse, and cannot go with --start-from"
        )
    if config.evolve and (config.algorithm != "ppo" or config.policy != "structured" or config.start_from):
        raise InputError("--evolve needs PPO with the structured policy, and cannot go with --start-from")
    if config.warm_start and (
        config.control != "step" or config.combiner == "raw" or config.observation != "guided"
    ):
        raise InputError(
            "--warm-start clones moves: it needs --control step, --observation guided, and no raw combiners"
        )


def _check_numbers(config: TrainConfig, scenario: Scenario) -> None:
    recipe = recipe_of(config)
    check_seed(config.seed)
    for name, count in (
        ("draws", config.draws),
        ("envs", recipe.envs),
        ("start_designs", config.start_designs),
    ):
        check_count(scenario, count, name)
    whole_number("batch_size", recipe.batch_size, 2, 2**20)
    whole_number("evolve", config.evolve, 0, 10**7)
    whole_number("epochs", recipe.epochs, 1, 1000)
    whole_number("checkpoints", config.checkpoints, 1, 100_000)
    whole_number("the rollout, envs times horizon,", recipe.envs * config.horizon, 2, 10**9)
    for name in ("learning_rate", "gamma", "entropy_weight"):
        if not 0 <= getattr(config, name) <= 1:
            raise InputError(f"{name} must be between 0 and 1, not {getattr(config, name)}")
    episodes = whole_number("demonstrations", config.demonstrations, 1, 10**6) if config.warm_start else 0
    held = max(max(recipe.envs, episodes) * config.horizon, 100_000 if config.algorithm == "sac" else 0)
    numbers = (
        held
        * Layout(largest_scenario(scenario) if config.mix else scenario, env_options(config)).observation_size
    )
    if numbers > MAX_BUFFER_NUMBERS:
        raise InputError(
            f"the run would hold {4 * numbers / 1e9:.0f} GB of observations, beyond the limit of 4 GB; "
            "lower --envs, --horizon or --demonstrations, or use --combiner mmse"
        )


def _check_floors(scenario: Scenario) -> None:
    draws = sample_draws(scenario, 32, stream="training")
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
