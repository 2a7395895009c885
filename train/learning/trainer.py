"""The training loop of one seed.

A run is a series of intervals of whole episodes. Each is seeded by the run's seed and its first step,
and ends in a checkpoint, so a resumed run gets fresh draws and repeats an unbroken one.
"""

import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.utils import ConstantSchedule
from tqdm import tqdm

from agents.learning.checkpoints import capture, restore
from agents.learning.evolution import POPULATION, RATE, SHARING, Evolution
from agents.learning.models import build_model, get_weights, one_thread, set_weights
from agents.networks.structured import StructuredPPOPolicy
from agents.policies.policy import POLICY_FILE, Policy
from agents.policies.record import TrainingRecord
from agents.tensor_files import read_tensors, under_prefix, with_prefix, write_tensors
from agents.tasks.task import DrawSource
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from train.learning.board import RETURN, SPEED, Board
from train.learning.baselines import job_of, solved
from train.learning.run_spec import Request
from train.learning.resolving import env_options, recipe_of
from train.learning.validation import EE, SELECTION, Figures, Validation, merit

CHECKPOINT_FILE = "checkpoint.safetensors"
_NEVER = 2**62  # SB3 must not empty its log, which each checkpoint reads


def generation_steps(request: Request) -> int:
    """The environment steps of one generation of evolution."""
    return POPULATION * request.task.horizon(request.scenario, env_options(request.config, request.task))


def stored_curve(request: Request, folder: Path) -> list[Figures]:
    """A row for each checkpoint so far. Its `step` counts those of `generations` of evolution too."""
    if not (folder / CHECKPOINT_FILE).exists():
        return []
    curve: list[Figures] = read_tensors(folder / CHECKPOINT_FILE, "checkpoint", prefix="best")[0]["curve"]
    # Version 1 did not count generations; they followed the run's steps.
    last_learned, size = (
        recipe_of(request.config).steps if request.config.evolve else math.inf,
        generation_steps(request),
    )
    return [
        row | {"generations": row.get("generations", int(max(row["step"] - last_learned, 0)) // size)}
        for row in curve
    ]


def learned_steps(request: Request, row: Figures) -> int:
    """The steps of PPO or SAC up to a row of the curve."""
    return int(row["step"] - row["generations"] * generation_steps(request))


class Trainer:
    """Trains one seed's request in its run folder, from the checkpoint if there is one."""

    def __init__(self, request: Request, folder: Path, jobs: int) -> None:
        self.request, self.folder, self.jobs = request, folder, jobs
        self.config, self.scenario, self.task = request.config, request.scenario, request.task
        self.options, self.recipe = env_options(self.config, self.task), recipe_of(self.config)
        self.horizon = self.task.horizon(self.scenario, self.options)
        self.validation = Validation(request, jobs)
        self.env = self.task.training_env(self.recipe.envs, self.scenario, self.options, self._draw_source())
        architecture = self.task.architecture(self.options) if self.config.policy == "structured" else None
        self.model = build_model(
            self.config.algorithm,
            architecture,
            self.recipe,
            self.env,
            self.horizon,
            self.config.seed,
            self.config.device,
        )
        self.curve = stored_curve(request, folder)
        self.steps = learned_steps(request, self.curve[-1]) if self.curve else 0
        self.generations = int(self.curve[-1]["generations"]) if self.curve else 0
        self.best: dict[str, Array] = {}
        if self.curve:
            arrays = read_tensors(folder / CHECKPOINT_FILE, "checkpoint")[1]
            restore(self.model, under_prefix("model", arrays))
            self.best = under_prefix("best", arrays)

    def run(self) -> None:
        """Warm start, reinforcement learning and evolution, as far as they are asked for and not yet done."""
        config, recipe, rollout = self.config, self.recipe, self.recipe.envs * self.horizon
        self.board = Board(self.request, self.folder, self.model.num_timesteps + bool(self.curve))
        with closing(self.board), one_thread():
            if not self.curve:
                with self._interval():
                    if config.warm_start:
                        teaching = config.warm_start, config.demonstrations or 0
                        self.task.warm_start(
                            self.model,
                            *teaching,
                            self.scenario,
                            self.options,
                            self.request.draws.source,
                            self.jobs,
                        )

            with self._progress_bar() as bar:
                while self.steps < recipe.steps:
                    end = min(
                        recipe.steps,
                        self.steps + rollout * math.ceil(recipe.steps / rollout / config.checkpoints),
                    )
                    with self._interval(bar):
                        self._learn(end, bar)

                while self.generations < config.evolve:
                    end = min(config.evolve, self.generations + math.ceil(config.evolve / config.checkpoints))
                    with self._interval(bar):
                        self._evolve(end, bar)
            self._publish()

    def _learn(self, end: int, bar: tqdm) -> None:
        """PPO or SAC up to step `end`, a rollout at a time, with a rate that falls linearly over the run."""
        returns = np.zeros(self.recipe.envs)

        def after_step(variables: dict[str, Any], _: object) -> bool:
            returns[:] += self.env.shown_rewards(variables["rewards"])
            bar.update(self.recipe.envs)
            return True

        rollout = self.recipe.envs * self.horizon
        rollouts = range(self.steps, end, rollout)
        for step in rollouts:
            self.model.lr_schedule = ConstantSchedule(
                self.recipe.learning_rate * (1 - step / self.recipe.steps)
            )
            self.model.learn(rollout, after_step, log_interval=_NEVER, reset_num_timesteps=False)
        self.steps = end
        self.model.logger.record(RETURN, returns.mean() / len(rollouts))
        self.model.logger.record("rollout/ep_len_mean", self.horizon)

    def _evolve(self, end: int, bar: tqdm) -> None:
        """Evolution strategies up to generation `end`, with a rate that falls linearly too."""
        assert isinstance(self.model.policy, StructuredPPOPolicy)
        evolution = Evolution(self.model.policy, self.task.merit)
        rng = np.random.default_rng([self.config.seed, self.model.num_timesteps, 1])
        for generation in range(self.generations, end):
            scenario = self.task.vary(self.scenario, rng)
            draws, _ = self.request.draws.source(scenario, rng, POPULATION // SHARING)
            begun = self.task.begin_copies(scenario, self.options, draws, SHARING)
            evolution.generation(*begun, RATE * (1 - generation / self.config.evolve))
            self.model.num_timesteps += POPULATION * self.horizon
            bar.update(POPULATION * self.horizon)
        self.generations = end

    @contextmanager
    def _interval(self, bar: tqdm | None = None) -> Iterator[None]:
        """Seeds the work within, and ends it with a checkpoint."""
        model, first_step = self.model, self.model.num_timesteps
        model.set_random_seed(
            int(np.random.SeedSequence([self.config.seed, first_step]).generate_state(1)[0])
        )
        model.set_env(self.env, force_reset=True)  # the reset takes up the seed
        model.logger.dump()  # forgets the last interval's losses
        began = time.perf_counter()
        yield
        seconds = time.perf_counter() - began
        if model.num_timesteps > first_step:
            model.logger.record(SPEED, (model.num_timesteps - first_step) / seconds)
        self._checkpoint(seconds)
        if bar is not None:
            levels = [f", {name} {level[EE]:.2f}" for name, level in self.validation.levels.items() if level]
            bar.set_postfix_str(f"held-out EE {self.curve[-1][EE]:.2f}{''.join(levels[:1])} Mbit/J")

    def _checkpoint(self, seconds: float) -> None:
        weights = get_weights(self.model.policy)
        figures, picture = self.validation.measure(self._policy(weights))
        logged = {name: float(v) for name, v in self.model.logger.name_to_value.items() if np.isfinite(v)}
        logged.pop("train/n_updates", None)  # it would start again from 0 on resuming
        if not self.curve or merit(figures) > max(map(merit, self.curve)):
            self.best = weights
        elif self.config.warm_start and merit(figures) < merit(self.curve[0]):
            # Learning has fallen below the clone: it goes on from the best weights instead.
            logged["selection/undone_ee_mbit_per_j"] = figures[SELECTION]
            set_weights(self.model.policy, self.best)
            figures, picture = self.validation.measure(self._policy(self.best))
        self.board.log(self.model.num_timesteps, figures | logged, picture)
        seconds += self.curve[-1]["training_seconds"] if self.curve else 0
        self.curve.append(
            {
                "step": self.model.num_timesteps,
                "training_seconds": seconds,
                **figures,
                "generations": self.generations,
            }
        )
        arrays = with_prefix("model", capture(self.model)) | with_prefix("best", self.best)
        write_tensors(self.folder / CHECKPOINT_FILE, "checkpoint", {"curve": self.curve}, arrays)
        self._publish()

    def _publish(self) -> None:
        """Write what follows from the checkpoint: the best policy with its record, and the levels so far."""
        best = max(self.curve, key=merit)
        record = TrainingRecord(
            cloned_from=self.config.warm_start,
            demonstrations=(self.config.demonstrations or 0) * bool(self.config.warm_start),
            steps=learned_steps(self.request, best),
            generations=int(best["generations"]),
            start_from=self.config.start_from,
            ranges=self.task.ranges(self.scenario),
        )
        self._policy(self.best, record).save(self.folder / POLICY_FILE)
        self.validation.add_levels(wait=False)
        self.board.draw_levels(self.curve, self.validation.levels)

    def _policy(self, weights: dict[str, Array], record: TrainingRecord | None = None) -> Policy:
        return Policy(
            algorithm=self.config.algorithm,
            network=str(self.config.policy),
            scenario=self.scenario,
            options=self.options,
            weights=weights,
            record=record,
        )

    def _draw_source(self) -> DrawSource:
        """The run's training draws; with --start-from, a pool of them with that method's designs."""
        if not self.config.start_from:
            return self.request.draws.source
        pool = self.request.draws.first("training", self.config.start_designs)
        starts = solved(job_of(self.request, self.config.start_from, pool), self.jobs)

        def from_pool(_: Scenario, rng: np.random.Generator, count: int) -> tuple[Draws, Designs]:
            rows = rng.integers(len(pool), size=count)
            return pool[rows], starts[rows]

        return from_pool

    def _progress_bar(self) -> tqdm:
        return tqdm(
            desc=f"{self.config.algorithm} seed {self.config.seed}",
            total=self.recipe.steps + self.config.evolve * POPULATION * self.horizon,
            initial=self.model.num_timesteps,
            unit="step",
            unit_scale=True,
            mininterval=1,
        )
