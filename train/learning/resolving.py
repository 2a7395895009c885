"""Filling in and checking a run's settings before any work starts."""

import logging
import math
from dataclasses import asdict, fields, replace
from typing import Any

import classical
from agents.learning.mix import TrainingScenarios
from agents.tasks.recipes import ALGORITHMS, NETWORKS, WARM_RATE_SHARE, Recipe
from agents.tasks.standing import STANDING_V0
from agents.tasks.table import task_of, task_with_id
from agents.tasks.task import Task
from agents.unset import Unset
from classical.bound import infeasibility_reason
from farenv.env.episodes import check_combiner
from farenv.errors import InputError, plain_scalar, real_number, unknown, whole_number
from farenv.model.draws import check_count, check_seed
from farenv.model.parts import design_parts, held_fields
from farenv.model.scenario import Scenario
from farenv.model.scoring import score
from train.learning.config import TrainConfig
from train.learning.run_draws import RunDraws
from train.methods import METHODS, Settings, default_methods, find_method
from train.methods.built_ins import covers
from train.studies.plans import warn_if_impossible

MAX_BUFFER_NUMBERS = 1_000_000_000
_DEFAULTS = TrainConfig()
_log = logging.getLogger(__name__)
_FOR_STANDING_USERS = (
    "mix",
    "control",
    "combiner",
    "horizon",
    "rate_penalty",
    "env_version",
    "start_from",
    "rollouts",
    "positions_from",
)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def task_of_run(config: TrainConfig, scenario: Scenario) -> Task:
    """The task of a run: it learns to track if its users move."""
    if scenario.has_motion:
        return task_with_id("FluidRelayTracking-v0")
    return task_of(env_options(config, task_with_id(f"FluidRelay-v{config.env_version or 0}")))


def env_options(config: TrainConfig, task: Task) -> Any:
    """The environment's share of resolved settings."""
    values = asdict(config) | {"version": config.env_version}
    return task.options_class(**{each.name: values[each.name] for each in fields(task.options_class)})


def recipe_of(config: TrainConfig) -> Recipe:
    """The learner's share of resolved settings."""
    return Recipe(**{each.name: getattr(config, each.name) for each in fields(Recipe)})


def method_settings(config: TrainConfig, rollouts: int = 1) -> Settings:
    """The settings under which other methods are measured beside the policy."""
    return Settings(seed=config.eval_seed, steps=config.horizon, rollouts=rollouts, held=config.held)


def resolve(config: TrainConfig, draws: RunDraws) -> TrainConfig:
    """`config` with every default filled in, refused if it cannot work on these draws."""
    config = TrainConfig(**{name: plain_scalar(value) for name, value in vars(config).items()})
    scenario = draws.scenario
    find_method("gradient", Settings()).check(scenario)  # it plays whatever the environments can
    network = config.policy or ("mlp" if config.observation == "channel" else "structured")
    config = replace(config, policy=network, held=held_fields(config.held))
    if scenario.has_motion:
        _refuse_settings_for_standing_users(config)
    else:
        config = _with_version(config, scenario)
        usual_origin = "corner" if scenario.csi_angle_error_rad else "centre"
        config = replace(config, positions_from=config.positions_from or usual_origin)
    task = task_of_run(config, scenario)
    if isinstance(config.benchmark, Unset):
        covering = [name for name in task.benchmarks if covers(METHODS[name], scenario)]
        config = replace(config, benchmark=(covering or task.benchmarks)[0])
    config = replace(config, combiner=str(config.combiner))
    options = env_options(config, task)
    _check_combination(config, task, draws)

    horizon = task.horizon(scenario, options)
    tuned = task.recipes[config.algorithm, task.architecture(str(config.policy), options)]
    config = _with_recipe(
        config, tuned.for_noisy_rewards() if scenario.has_csi_errors else tuned, task, horizon
    )
    largest = TrainingScenarios(scenario, config.mix).largest()
    _check_numbers(config, scenario, horizon, task.layout(largest, options).observation_size)
    others = [config.start_from, config.warm_start, config.benchmark, *task.baselines]
    if config.compare:
        others += default_methods(scenario)
    for name in dict.fromkeys(filter(None, others)):
        find_method(name, method_settings(config, config.rollouts)).check(scenario)
    _check_minimum_rates(draws)

    recipe = recipe_of(config)
    rollout = recipe.envs * horizon
    batch_size = min(recipe.batch_size, rollout) if config.algorithm == "ppo" else recipe.batch_size
    compares_copies = config.algorithm == "ppo" or task.relative_rewards
    return replace(
        config,
        steps=math.ceil(recipe.steps / rollout) * rollout,
        batch_size=batch_size,
        copies_a_draw=recipe.copies_a_draw if compares_copies else 1,
    )


def report_unused(asked: TrainConfig, resolved: TrainConfig, scenario: Scenario, has_seeds: bool) -> None:
    """Warn of each setting that was asked for, but that the run does not take."""
    is_sac = resolved.algorithm == "sac"
    unused = [
        ("demonstrations", not asked.warm_start, "there is no --warm-start"),
        ("start_designs", not asked.start_from, "there is no --start-from"),
        ("gae_lambda", is_sac, "only PPO has it"),
        ("clip_range", is_sac, "only PPO has it"),
        ("copies_a_draw", is_sac and not scenario.has_motion, "with standing users only PPO compares copies"),
        ("target_kl", is_sac, "only PPO has it"),
        ("rollouts", not asked.compare, "there is no closing comparison"),
        ("seed", has_seeds, "--seeds names the seeds"),
        (
            "batch_size",
            asked.batch_size != resolved.batch_size,
            f"a rollout has only {resolved.batch_size} steps",
        ),
    ]
    for name, is_unused, reason in unused:
        if is_unused and getattr(asked, name) != getattr(_DEFAULTS, name):
            _log.warning("%s %s is not used: %s", _flag(name), getattr(asked, name), reason)
    if isinstance(asked.combiner, Unset) or asked.combiner in ("mmse", "learned"):
        return
    for always_mmse, where in (
        (scenario.has_motion, "with moving users"),
        (resolved.env_version == 1, "in FluidRelay-v1, which the other settings ask for,"),
        (scenario.has_csi_errors, "with estimation errors"),
    ):
        if always_mmse:
            _log.warning("--combiner %s is not used: %s the combiners are MMSE", asked.combiner, where)
            return


def _refuse_settings_for_standing_users(config: TrainConfig) -> None:
    for name in _FOR_STANDING_USERS:
        if getattr(config, name) != getattr(_DEFAULTS, name):
            raise InputError(f"{_flag(name)} is for standing users, and in this scenario they move")
    if config.pay_best:
        raise InputError("--pay-best is for standing users: with moving ones, every block counts")


def _with_version(config: TrainConfig, scenario: Scenario) -> TrainConfig:
    """The structured policy trains in v1, unless it is to set the combiners or absolute positions.

    Any other agent trains in v0, if that has the observation, the link and the objective.
    """
    version = config.env_version
    if version is None:
        asks_whitened = config.combiner == "whitened" and not isinstance(config.combiner, Unset)
        sets_combiners = config.combiner == "raw" or (asks_whitened and not config.mix)
        suits_v1 = config.policy == "structured" and config.control == "step" and not sets_combiners
        only_in_v1 = config.observation == "paths" or config.combiner == "learned"
        is_papers_case = covers(METHODS["paper"], scenario)
        needs_v1 = only_in_v1 or not is_papers_case
        version = 1 if suits_v1 or needs_v1 else 0
    version = whole_number("the version of FluidRelay", version, 0, 1)
    if version == 0:
        scenario.require_papers_case("FluidRelay-v0", "--env-version 1")
    combiner = "mmse" if version == 1 and config.combiner == "whitened" else config.combiner
    return replace(config, env_version=version, combiner=combiner)


def _with_recipe(config: TrainConfig, recipe: Recipe, task: Task, horizon: int) -> TrainConfig:
    if config.steps is not None:
        recipe = recipe.for_steps(whole_number("steps", config.steps, 1, 10**12), horizon)
    defaults = asdict(recipe)
    if config.warm_start:
        defaults["learning_rate"] *= WARM_RATE_SHARE
        defaults["demonstrations"] = task.teachers[config.warm_start].episodes
    return replace(
        config, **{name: value for name, value in defaults.items() if getattr(config, name) is None}
    )


def _check_combination(config: TrainConfig, task: Task, draws: RunDraws) -> None:
    if config.algorithm not in ALGORITHMS:
        raise unknown("algorithm", config.algorithm, ALGORITHMS)
    if config.policy not in NETWORKS:
        raise unknown("policy", config.policy, NETWORKS)
    if config.warm_start and config.warm_start not in task.teachers:
        raise unknown("warm start", config.warm_start, task.teachers)
    if config.policy == "structured" and config.observation not in task.architectures:
        known = "guided or paths" if task is STANDING_V0 else " or ".join(task.architectures)
        raise InputError(f"the structured policy needs --observation {known}; use --policy mlp")
    if config.combiner == "learned":
        check_combiner(draws.scenario, env_options(config, task))
        if config.warm_start and config.observation != "guided":
            raise InputError("--warm-start with --combiner learned needs --observation guided")
    design_parts(draws.scenario).mask(config.held)  # refuses parts that the link lacks
    if config.mix:
        draws.scenario.require_papers_case("--mix", "the scenario alone")
    is_guided = config.policy == "structured" and config.observation == "guided"
    if config.mix and not (is_guided and config.combiner in ("mmse", "learned")):
        raise InputError(
            "--mix needs the structured policy, --observation guided and --combiner mmse or learned"
        )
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
    whole_number("copies_a_draw", recipe.copies_a_draw, 1, 2**20)
    whole_number("evolve", config.evolve, 0, 10**7)
    whole_number("epochs", recipe.epochs, 1, 1000)
    whole_number("checkpoints", config.checkpoints, 1, 100_000)
    whole_number("the rollout, envs times horizon,", recipe.envs * horizon, 2, 10**9)
    for name in ("learning_rate", "gamma", "entropy_weight", "gae_lambda"):
        real_number(name, getattr(config, name), 0, 1)
    real_number("clip_range", recipe.clip_range, 0)
    real_number("target_kl", recipe.target_kl, 0)
    episodes = whole_number("demonstrations", config.demonstrations, 1, 10**6) if config.warm_start else 0
    observations = max(max(recipe.envs, episodes) * horizon, 100_000 if config.algorithm == "sac" else 0)
    if (numbers := observations * observation_size) > MAX_BUFFER_NUMBERS:
        raise InputError(
            f"the run would hold {4 * numbers / 1e9:.0f} GB of observations, beyond the limit of 4 GB; "
            "lower --envs, --horizon or --demonstrations, or use --combiner mmse"
        )


def _check_minimum_rates(run_draws: RunDraws) -> None:
    scenario, draws = run_draws.scenario, run_draws.first("training", 32)
    if (reason := infeasibility_reason(scenario, draws)) is None:
        return
    open_draws = draws[~classical.provably_infeasible(scenario, draws)]
    # The certificate misses some hopeless draws; a search settles whether there is anything to learn.
    solved = 0
    if len(open_draws):
        designs = classical.solve_fast(scenario, open_draws, effort="low")
        solved = int(score(scenario, open_draws, designs).feasible.sum())
    if solved < len(draws) / 10:
        raise InputError(f"there is nothing to train on: {reason}")
    warn_if_impossible(scenario, draws)
