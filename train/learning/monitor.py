"""Validation during training, and its TensorBoard curves."""

import re
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from torch.utils.tensorboard import SummaryWriter

from agents.learning.mix import vary_scenario
from agents.policies.policy import Policy
from farenv.env.rendering import render_design
from farenv.model.designs import Designs
from farenv.model.draws import Draws, sample_draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import score
from train.learning.config import TrainConfig
from train.learning.resolving import method_settings
from train.methods import find_method
from train.studies.running import designs_or_raise
from train.studies.tasks import Task, run_tasks, shared_store

SELECTION_FACTOR = 8  # the best checkpoint is chosen on this many times the held-out draws
EE = "held_out/ee_mbit_per_j"
SELECTION = "selection/ee_mbit_per_j"


def cached_designs(config: TrainConfig, name: str, scenario: Scenario, draws: Draws, jobs: int) -> Designs:
    """A named method's designs, kept in the user's cache for the next run."""
    task = Task(scenario, draws, find_method(name, method_settings(config)))
    return designs_or_raise(run_tasks([task], jobs, shared_store(), label=name)[0])


class Validation:
    """The validation draws, and the levels that other methods reach on the first of them."""

    def __init__(self, config: TrainConfig, scenario: Scenario, jobs: int) -> None:
        self.scenario, self.benchmark, self.count = scenario, config.benchmark, config.draws
        total = config.draws * (1 if config.start_from else SELECTION_FACTOR)
        self.draws = sample_draws(scenario, total, config.eval_seed, stream="validation")
        self.start = (
            cached_designs(config, config.start_from, scenario, self.draws, jobs)
            if config.start_from
            else None
        )
        self.levels = {
            name: self._physical(cached_designs(config, name, scenario, self.draws[: self.count], jobs))
            for name in dict.fromkeys((config.benchmark, "gradient", "fast"))
        }
        self.levels["gradient"][SELECTION] = self._mean_ee(
            cached_designs(config, "gradient", scenario, self.draws, jobs)
        )
        self._mixed: list[tuple[Scenario, Draws]] = []
        if config.mix:
            rng = np.random.default_rng(config.eval_seed)
            others = [vary_scenario(scenario, rng) for _ in range(32)]
            self._mixed = [
                (s, sample_draws(s, config.draws, config.eval_seed, stream="validation")) for s in others
            ]

    def _mean_ee(self, designs: Designs) -> float:
        return float(score(self.scenario, self.draws, designs).counted_ee_mbit_per_j.mean())

    def _physical(self, designs: Designs) -> dict[str, float]:
        scores = score(self.scenario, self.draws[: self.count], designs)
        return {
            EE: float(scores.counted_ee_mbit_per_j.mean()),
            "held_out/feasible_share": float(scores.feasible.mean()),
            "held_out/sum_rate_mbit_per_s": float(scores.rates_bps.sum(axis=1).mean() / 1e6),
            "held_out/transmit_power_mw": float(designs.power_w.sum(axis=1).mean() * 1e3),
            "held_out/total_power_w": float(scores.total_power_w.mean()),
        }

    def measure(self, policy: Policy) -> tuple[dict[str, float], Designs]:
        """The policy's figures, and its design for the first draw."""
        designs = policy(self.scenario, self.draws, self.start)
        figures = self._physical(designs[: self.count])
        level = self.levels[self.benchmark][EE]
        figures["held_out/ratio_to_benchmark"] = figures[EE] / level if level > 0 else 0.0
        mixed = [score(s, draws, policy(s, draws)).counted_ee_mbit_per_j.mean() for s, draws in self._mixed]
        figures[SELECTION] = self._mean_ee(designs)
        if mixed:  # a geometric mean, so that the scenarios with a low EE count too
            figures["selection/mix_ee_mbit_per_j"] = float(np.expm1(np.mean(np.log1p(mixed))))
        return figures, designs[0]


def merit(figures: Mapping[str, float]) -> float:
    """What the best checkpoint is chosen by: validation EE, with a mix's added."""
    return sum(value for name, value in figures.items() if name.startswith("selection/"))


class Board:
    """TensorBoard runs for the policy and for each level; equal tags put them on one chart."""

    def __init__(self, folder: Path, validation: Validation, algorithm: str, first_step: int) -> None:
        self._validation = validation
        # TensorBoard reads files in the order of their names, which tell the time only to the second.
        while any(folder.glob(f"*/events.out.tfevents.{int(time.time())}.*")):
            time.sleep(0.05)
        # Points that an interrupted run logged after its last checkpoint are purged.
        names = [algorithm, *(re.sub(r"[^\w+-]", "_", name) for name in validation.levels)]
        self._writers = [SummaryWriter(str(folder / name), purge_step=first_step) for name in names]

    def log(self, step: int, figures: Mapping[str, float], design: Designs) -> None:
        """One point of every curve, and the layout as a picture."""
        picture = render_design(self._validation.scenario, self._validation.draws[0], design)
        self._writers[0].add_image("held_out/layout", picture, step, dataformats="HWC")
        for writer, values in zip(self._writers, [figures, *self._validation.levels.values()], strict=True):
            for tag, value in values.items():
                writer.add_scalar(tag, value, step)
            writer.flush()

    def close(self) -> None:
        """Finish the files."""
        for writer in self._writers:
            writer.close()
