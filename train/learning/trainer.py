"""The training loop of one seed.

A run is a series of intervals of whole episodes. Each is seeded by the run's seed and its first step,
and ends in a checkpoint, so a resumed run gets fresh draws and repeats an unbroken one.
"""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from stable_baselines3.common.utils import ConstantSchedule
from tqdm import tqdm

from agents.compat.files import completed_row
from agents.learning.checkpoints import capture, go_back, has_diverged, restore
from agents.learning.evolution import POPULATION, RATE, SHARING, Evolution
from agents.learning.mix import key_ranges
from agents.learning.models import build_model
from agents.learning.pacing import Pacer
from agents.learning.training_env import DrawSource, TrainingVecEnv
from agents.learning.warm_start import warm_start
from agents.networks.acting import get_weights, one_thread
from agents.networks.structured import StructuredPPOPolicy
from agents.policies.policy import POLICY_FILE, Policy
from agents.policies.record import TrainingRecord
from agents.tensor_files import read_tensors, under_prefix, with_prefix, write_tensors
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from train.learning.baselines import job_of, solved
from train.learning.board import RETURN, SPEED, Board
from train.learning.criterion import Criterion, Figures, has_collapsed, has_strayed, merit
from train.learning.resolving import recipe_of
from train.learning.run_spec import RunSpec
from train.learning.validation import Validation

CHECKPOINT_FILE = "checkpoint.safetensors"
_NEVER = 2**62  # SB3 must not empty its log, which each checkpoint reads
_log = logging.getLogger(__name__)


def generation_steps(spec: RunSpec) -> int:
    """The environment steps of one generation of evolution."""
    return POPULATION * spec.task.horizon(spec.scenario, spec.options)


def stored_curve(spec: RunSpec, folder: Path) -> list[Figures]:
    """A row for each checkpoint so far. Its `step` counts those of `generations` of evolution too."""
    if not (folder / CHECKPOINT_FILE).exists():
        return []
    curve: list[Figures] = read_tensors(folder / CHECKPOINT_FILE, "checkpoint", prefix="best")[0]["curve"]
    steps = recipe_of(spec.config).steps if spec.config.evolve else math.inf
    return [completed_row(row, steps, generation_steps(spec)) for row in curve]


def learned_steps(spec: RunSpec, row: Figures) -> int:
    """The steps of PPO or SAC up to a row of the curve."""
    return int(row["step"] - row["generations"] * generation_steps(spec))


class Trainer:
    """Trains one seed's spec in its run folder, from the checkpoint if there is one."""

    def __init__(self, spec: RunSpec, folder: Path, jobs: int) -> None:
        self.spec, self.folder, self.jobs = spec, folder, jobs
        self.config, self.scenario, self.task = spec.config, spec.scenario, spec.task
        self.options, self.recipe = spec.options, recipe_of(self.config)
        self.validation, self.criterion = Validation(spec, jobs), Criterion(spec.scenario)
        self.env = TrainingVecEnv(
            self.recipe.envs,
            self.task,
            spec.scenarios,
            self.options,
            self._draw_source(),
            copies_a_draw=self.recipe.copies_a_draw,
            pay_best=self.recipe.pay_best,
        )
        self.horizon = self.env.horizon
        architecture = self.task.architecture(str(self.config.policy), self.options)
        self.model = build_model(
            self.config.algorithm, architecture, self.recipe, self.env, self.config.seed, self.config.device
        )
        self.curve = stored_curve(spec, folder)
        self.steps = learned_steps(spec, self.curve[-1]) if self.curve else 0
        self.generations = int(self.curve[-1]["generations"]) if self.curve else 0
        self.best: dict[str, Array] = {}
        self.pacer = Pacer.starting(self.recipe)
        if self.curve:
            self.pacer = Pacer(self.recipe, self.curve[-1]["pace"], int(self.curve[-1]["rollbacks"]))
            arrays = read_tensors(folder / CHECKPOINT_FILE, "checkpoint")[1]
            restore(self.model, under_prefix("model", arrays))
            self.best = under_prefix("best", arrays)

    def run(self) -> None:
        """Warm start, reinforcement learning and evolution, as far as they are asked for and not yet done."""
        config, recipe, rollout = self.config, self.recipe, self.recipe.envs * self.horizon
        steps_an_interval = rollout * math.ceil(recipe.steps / rollout / config.checkpoints)
        generations_an_interval = math.ceil(config.evolve / config.checkpoints)
        self.board = Board(self.spec, self.folder, self.model.num_timesteps + 1 if self.curve else 0)
        with closing(self.board), one_thread():
            if not self.curve:
                with self._interval():
                    if config.warm_start:
                        episodes = config.demonstrations or 0
                        warm_start(self.model, config.warm_start, episodes, self.spec.draws.source, self.jobs)
            with self._progress_bar() as bar:
                while self.steps < recipe.steps:
                    with self._interval(bar):
                        self._learn(min(recipe.steps, self.steps + steps_an_interval), bar)
                while self.generations < config.evolve:
                    with self._interval(bar):
                        self._evolve(min(config.evolve, self.generations + generations_an_interval), bar)
            self._publish()

    def _learn(self, end: int, bar: tqdm) -> None:
        """PPO or SAC up to step `end`, a rollout at a time."""
        returns = np.zeros(self.recipe.envs)

        def after_step(*_: object) -> bool:
            returns[:] += self.env.unscaled_rewards
            bar.update(self.recipe.envs)
            return True

        rollout = self.recipe.envs * self.horizon
        rollouts, last_step = range(self.steps, end, rollout), self.model.num_timesteps + end - self.steps
        for step in rollouts:
            self.model.lr_schedule = ConstantSchedule(self.pacer.rate(step))
            try:
                self.model.learn(rollout, after_step, log_interval=_NEVER, reset_num_timesteps=False)
            except ValueError:  # torch refuses a Gaussian of NaN
                if not has_diverged(self.model):
                    raise
                self.model.num_timesteps = last_step  # the checkpoint goes back to the best weights
                break
            self.pacer.adapt(float(self.model.logger.name_to_value.get("train/approx_kl", 0.0)), step)
        self.steps = end
        self.model.logger.record(RETURN, returns.mean() / len(rollouts))
        self.model.logger.record("rollout/ep_len_mean", self.horizon)

    def _evolve(self, end: int, bar: tqdm) -> None:
        """Evolution strategies up to generation `end`, with a rate that falls linearly."""
        assert isinstance(self.model.policy, StructuredPPOPolicy)
        evolution = Evolution(self.model.policy, self.task, self.options)
        rng = np.random.default_rng([self.config.seed, self.model.num_timesteps, 1])
        rate = math.ldexp(RATE, -self._rollbacks_of_evolution())
        for generation in range(self.generations, end):
            scenario = self.spec.scenarios.sample(rng)
            draws, _ = self.spec.draws.source(scenario, rng, POPULATION // SHARING)
            evolution.generation(scenario, draws, rate * (1 - generation / self.config.evolve))
            self.model.num_timesteps += POPULATION * self.horizon
            bar.update(POPULATION * self.horizon)
        self.generations = end

    def _rollbacks_of_evolution(self) -> int:
        """Those since the first generation; what went wrong in PPO says nothing about this rate."""
        return self.pacer.rollbacks - int(max(r["rollbacks"] for r in self.curve if not r["generations"]))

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
            bar.set_postfix_str(self._standing())

    def _standing(self) -> str:
        """The last held-out mean, beside that of the first baseline that is known."""
        tag, text = self.criterion.held_out, self.criterion.text
        known = [f", {name} {text(own.get(tag))}" for name, own in self.validation.baselines.items() if own]
        return f"held-out {self.criterion.label} {text(self.curve[-1].get(tag))}{''.join(known[:1])}"

    def _measure(self) -> tuple[Figures, Array]:
        return self.validation.measure(self._policy(get_weights(self.model.policy)))

    def _has_gone_wrong(self, figures: Figures) -> bool:
        """Whether the run has collapsed or strayed, or has fallen below the clone with which it began."""
        if not self.curve:
            return False
        is_below_clone = bool(self.config.warm_start) and merit(figures) < merit(self.curve[0])
        # Evolution does not settle on short steps, so its small dips are only the validation's noise.
        is_astray = not self.generations and has_strayed([*self.curve, figures])
        return is_below_clone or is_astray or has_collapsed(figures, max(self.curve, key=merit))

    def _roll_back(self, cause: str) -> tuple[Figures, Array]:
        """Go on from the best weights at half the rate, say so, and measure them."""
        best = max(self.curve, key=merit)
        go_back(self.model, self.best)
        self.pacer = Pacer.starting(self.recipe, self.pacer.rollbacks + 1)
        with tqdm.external_write_mode():
            _log.warning(
                "seed %d, step %s: %s; going back to the weights of step %s (%s) at half the learning rate",
                self.config.seed,
                f"{self.model.num_timesteps:,}",
                cause,
                f"{int(best['step']):,}",
                self.criterion.text(best.get(self.criterion.selection)),
            )
        return self._measure()

    def _checkpoint(self, seconds: float) -> None:
        criterion = self.criterion
        logged = {name: float(v) for name, v in self.model.logger.name_to_value.items() if np.isfinite(v)}
        logged.pop("train/n_updates", None)  # it would start again from 0 on resuming
        if has_diverged(self.model):
            figures, picture = self._roll_back("the weights became NaN")
        else:
            figures, picture = self._measure()
            if self._has_gone_wrong(figures):
                if (undone := figures.get(criterion.selection)) is not None:
                    logged[f"selection/undone_{criterion.name}"] = undone
                cause = f"the {criterion.label} on the validation draws worsened to {criterion.text(undone)}"
                figures, picture = self._roll_back(cause)
        if not self.curve or merit(figures) > max(map(merit, self.curve)):
            self.best = get_weights(self.model.policy)
        self.board.log(self.model.num_timesteps, figures | logged, picture)
        seconds += self.curve[-1]["training_seconds"] if self.curve else 0
        self.curve.append(
            {
                "step": self.model.num_timesteps,
                "training_seconds": seconds,
                **figures,
                "generations": self.generations,
                "rollbacks": self.pacer.rollbacks,
                "pace": self.pacer.pace,
            }
        )
        arrays = with_prefix("model", capture(self.model)) | with_prefix("best", self.best)
        write_tensors(self.folder / CHECKPOINT_FILE, "checkpoint", {"curve": self.curve}, arrays)
        self._publish()

    def _publish(self) -> None:
        """Write what follows from the checkpoint: the best policy with its record, and known baselines."""
        best = max(self.curve, key=merit)
        record = TrainingRecord(
            cloned_from=self.config.warm_start,
            demonstrations=(self.config.demonstrations or 0) if self.config.warm_start else 0,
            steps=learned_steps(self.spec, best),
            generations=int(best["generations"]),
            start_from=self.config.start_from,
            ranges=key_ranges(self.scenario) if self.config.mix else {},
            held=list(self.config.held),
            checkpoint=[int(best["step"]), self._total_steps()],
        )
        self._policy(self.best, record).save(self.folder / POLICY_FILE)
        self.validation.add_baselines(wait=False)
        self.board.draw_baselines(self.curve, self.validation.baselines)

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
            return self.spec.draws.source
        pool = self.spec.draws.first("training", self.config.start_designs)
        starts = solved(job_of(self.spec, self.config.start_from, pool), self.jobs)

        def from_pool(_: Scenario, rng: np.random.Generator, count: int) -> tuple[Draws, Designs]:
            rows = rng.integers(len(pool), size=count)
            return pool[rows], starts[rows]

        return from_pool

    def _total_steps(self) -> int:
        return self.recipe.steps + self.config.evolve * generation_steps(self.spec)

    def _progress_bar(self) -> tqdm:
        return tqdm(
            desc=f"{self.config.algorithm} seed {self.config.seed}",
            total=self._total_steps(),
            initial=self.model.num_timesteps,
            unit="step",
            unit_scale=True,
            mininterval=1,
        )
