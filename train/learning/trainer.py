"""The training loop of one seed.

A run is a series of legs of whole episodes. Each leg is seeded by the run's seed and its first
step, and ends in a checkpoint, so a resumed run gets fresh draws and repeats an unbroken one.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
from stable_baselines3.common.utils import ConstantSchedule
from tqdm import tqdm

from agents.learning.checkpoints import capture, restore
from agents.learning.demonstrations import Lesson
from agents.learning.evolution import POPULATION, RATE, evolve
from agents.learning.mix import largest_scenario, vary_scenario
from agents.learning.models import build_model, get_weights, one_thread
from agents.learning.training_env import TrainingVecEnv
from agents.learning.warm_start import warm_start
from agents.networks.structured import StructuredPPOPolicy
from agents.policies.policy import POLICY_FILE, Policy
from agents.policies.tensor_files import read_tensors, under_prefix, with_prefix, write_tensors
from farenv.files.documents import write_atomically
from farenv.model.arrays import Array
from farenv.model.draws import sample_draws
from farenv.model.scenario import Scenario
from train.learning.config import TrainConfig
from train.learning.monitor import EE, Board, Validation, cached_designs, merit
from train.learning.resolving import env_options, recipe_of
from train.studies.tables import csv_text

CHECKPOINT_FILE = "checkpoint.safetensors"
NEVER = 2**62  # SB3 must not empty its log, which each checkpoint reads


class Trainer:
    """Trains resolved settings in a run folder, from its checkpoint if it has one."""

    def __init__(self, config: TrainConfig, scenario: Scenario, folder: Path, jobs: int) -> None:
        self.config, self.scenario, self.folder, self.jobs = config, scenario, folder, jobs
        self.options, self.recipe, self.network = env_options(config), recipe_of(config), str(config.policy)
        self.validation = Validation(config, scenario, jobs)
        starts = None
        if config.start_from:
            draws = sample_draws(scenario, config.start_designs, stream="training")
            starts = draws, cached_designs(config, config.start_from, scenario, draws, jobs)
        self.env = TrainingVecEnv(
            self.recipe.envs,
            largest_scenario(scenario) if config.mix else scenario,
            self.options,
            vary=partial(vary_scenario, scenario) if config.mix else None,
            starts=starts,
        )
        self.model = build_model(
            config.algorithm, self.network, self.recipe, self.env, config.seed, config.device
        )
        self.curve: list[dict[str, float]] = []
        self.best: dict[str, Array] = {}
        if (folder / CHECKPOINT_FILE).exists():
            description, arrays = read_tensors(folder / CHECKPOINT_FILE, "checkpoint")
            restore(self.model, under_prefix("model", arrays))
            self.curve, self.best = description["curve"], under_prefix("best", arrays)

    def run(self) -> None:
        """Warm start, reinforcement learning and evolution, as far as they are asked for and not yet done."""
        config, model = self.config, self.model
        generation = POPULATION * self.options.horizon
        total = self.recipe.steps + config.evolve * generation
        board = Board(
            self.folder / "tensorboard",
            self.validation,
            config.algorithm,
            model.num_timesteps + bool(self.curve),
        )
        with closing(board), one_thread():
            if not self.curve:
                self._leg(board, self._pretrain)
            label = f"{config.algorithm} seed {config.seed}"
            with tqdm(
                desc=label,
                total=total,
                initial=model.num_timesteps,
                unit="step",
                unit_scale=True,
                mininterval=1,
            ) as bar:
                for work, unit, begin, end in (
                    (self._learn, self.recipe.envs * self.options.horizon, 0, self.recipe.steps),
                    (self._evolve, generation, self.recipe.steps, total),
                ):
                    while (left := end - model.num_timesteps) > 0:
                        steps = min(left, math.ceil((end - begin) / unit / config.checkpoints) * unit)
                        self._leg(board, partial(work, steps, left / (end - begin), bar))
                        level = self.validation.levels[config.benchmark][EE]
                        bar.set_postfix_str(
                            f"held-out EE {self.curve[-1][EE]:.2f}, {config.benchmark} {level:.2f} Mbit/J"
                        )
        self._publish()

    def _leg(self, board: Board, work: Callable[[], None]) -> None:
        entropy = np.random.SeedSequence([self.config.seed, self.model.num_timesteps])
        self.model.set_random_seed(int(entropy.generate_state(1)[0]))
        self.model._last_obs = None  # makes `learn` reset the environment, which takes up the seed
        began = time.perf_counter()
        work()
        self._checkpoint(board, time.perf_counter() - began)

    def _pretrain(self) -> None:
        if self.config.warm_start is not None:
            lesson = Lesson(self.config.warm_start, self.scenario, self.options)
            rng = np.random.default_rng([self.config.seed, 0, 2])
            vary = partial(vary_scenario, self.scenario, rng) if self.config.mix else None
            warm_start(self.model, self.network, lesson, self.config.demonstrations or 0, self.jobs, vary)

    def _learn(self, steps: int, rate_share: float, bar: tqdm) -> None:
        def progress(*_: object) -> bool:
            bar.update(self.recipe.envs)
            return True

        self.model.lr_schedule = ConstantSchedule(self.recipe.learning_rate * rate_share)
        self.model.learn(steps, progress, log_interval=NEVER, reset_num_timesteps=False)

    def _evolve(self, steps: int, rate_share: float, bar: tqdm) -> None:
        assert isinstance(self.model.policy, StructuredPPOPolicy)
        generation = POPULATION * self.options.horizon
        rng = np.random.default_rng([self.config.seed, self.model.num_timesteps, 1])

        def scenarios() -> Iterator[Scenario]:
            for _ in range(math.ceil(steps / generation)):
                yield vary_scenario(self.scenario, rng) if self.config.mix else self.scenario
                bar.update(generation)

        evolve(self.model.policy.network, scenarios(), self.options, RATE * rate_share, rng)
        self.model.num_timesteps += steps

    def _policy(self, weights: dict[str, Array]) -> Policy:
        return Policy(self.config.algorithm, self.network, self.scenario, self.options, weights)

    def _checkpoint(self, board: Board, seconds: float) -> None:
        weights = get_weights(self.model.policy)
        figures, design = self.validation.measure(self._policy(weights))
        if not self.curve or merit(figures) > max(map(merit, self.curve)):
            self.best = weights
        losses = {
            name: float(value)
            for name, value in self.model.logger.name_to_value.items()
            if np.isfinite(value)
        }
        board.log(self.model.num_timesteps, figures | losses, design)
        seconds += self.curve[-1]["training_seconds"] if self.curve else 0
        self.curve.append({"step": self.model.num_timesteps, "training_seconds": seconds, **figures})
        arrays = with_prefix("model", capture(self.model)) | with_prefix("best", self.best)
        write_tensors(self.folder / CHECKPOINT_FILE, "checkpoint", {"curve": self.curve}, arrays)
        self._publish()

    def _publish(self) -> None:
        """Write the files that follow from the checkpoint."""
        self._policy(self.best).save(self.folder / POLICY_FILE)
        levels = {f"level/{name}": figures[EE] for name, figures in self.validation.levels.items()}
        write_atomically(self.folder / "curve.csv", csv_text([row | levels for row in self.curve]))
