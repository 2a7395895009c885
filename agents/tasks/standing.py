"""`FluidRelay`, the standing channel, in one scenario or over a mix of them."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.learning import mix
from agents.tasks.recipes import DEFAULT_DEMONSTRATIONS, RECIPES, Recipe
from agents.playing import Act, play
from agents.tasks.task import DrawSource, Task
from farenv.env.episodes import Episodes
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import score

if TYPE_CHECKING:
    from agents.learning.models import Model
    from agents.learning.training_env import TrainingVecEnv
    from agents.networks.architecture import Architecture


class StandingTask(Task):
    """Policies for one scenario. Whatever needs torch is imported on first use."""

    options_class = EnvOptions
    teachers = DEFAULT_DEMONSTRATIONS
    benchmark = "sca"
    levels = ("gradient", "fast")
    shipped_policy = Path(__file__).parents[1] / "shipped" / "policy.safetensors"
    tracks = False
    scenarios_at_once = 1  # in a batch of training episodes

    def recipe(self, algorithm: str, network: str, options: EnvOptions) -> Recipe:
        kind = options.observation if network == "structured" and options.version == 1 else network
        return RECIPES[algorithm, kind]

    def environment(self, options: EnvOptions) -> tuple[str, dict[str, Any]]:
        keywords = asdict(options)
        return f"farenv:FluidRelay-v{keywords.pop('version')}", keywords

    def layout(self, scenario: Scenario, options: EnvOptions) -> Layout:
        return Layout(scenario, options)

    def horizon(self, scenario: Scenario, options: EnvOptions) -> int:
        return options.horizon

    def architecture(self, options: EnvOptions) -> "Architecture | None":
        from agents.networks.structured import ARCHITECTURES

        return ARCHITECTURES.get((options.version, options.observation))

    def training_env(
        self, num_envs: int, scenario: Scenario, options: EnvOptions, source: DrawSource
    ) -> "TrainingVecEnv":
        from agents.learning.training_env import TrainingVecEnv

        vary = partial(self.vary, scenario)
        return TrainingVecEnv(num_envs, self.largest(scenario), options, source, vary, self.scenarios_at_once)

    def play(
        self,
        scenario: Scenario,
        draws: Draws,
        options: EnvOptions,
        act: Act,
        start: Designs | None = None,
        **how: Any,
    ) -> Designs:
        return play(scenario, draws, options, act, start, **how)

    def figures(self, scenario: Scenario, draws: Draws, result: Designs) -> dict[str, float]:
        scores = score(scenario, draws, result)
        return {
            "ee_mbit_per_j": float(scores.counted_ee_mbit_per_j.mean()),
            "feasible_share": float(scores.feasible.mean()),
            "sum_rate_mbit_per_s": float(scores.rates_bps.sum(axis=1).mean() / 1e6),
            "transmit_power_mw": float(result.power_w.sum(axis=1).mean() * 1e3),
            "total_power_w": float(scores.total_power_w.mean()),
        }

    def picture(self, scenario: Scenario, draw: Draws, result: Designs) -> Array:
        from farenv.env.rendering import render_design

        return render_design(scenario, draw, result)

    def warm_start(
        self,
        model: "Model",
        teacher: str,
        episodes: int,
        scenario: Scenario,
        options: EnvOptions,
        source: DrawSource,
        jobs: int,
    ) -> None:
        from agents.learning.warm_start import cloning_plan, warm_start

        plan = cloning_plan(teacher, episodes, mixed=self.scenarios_at_once > 1)
        warm_start(model, plan, partial(self.vary, scenario), options, source, jobs)

    def begin_copies(
        self, scenario: Scenario, options: EnvOptions, draws: Draws, copies: int
    ) -> tuple[Episodes, Array]:
        episodes = Episodes(scenario, options, len(draws) * copies)
        return episodes, episodes.begin(draws[np.repeat(np.arange(len(draws)), copies)])

    def merit(self, episodes: Episodes) -> Array:
        """The best feasible score; episodes without one rank below, by their last shortfall in rate."""
        shortfall_bps = np.maximum(episodes.scenario.min_rates_bps - episodes.info()["rates_bps"], 0)
        return np.where(episodes.ever_feasible(), episodes.best_scores(), -shortfall_bps.sum(axis=1))


class MixTask(StandingTask):
    """One policy for many sizes, powers, rate floors and both channels."""

    scenarios_at_once = 8

    def vary(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        return mix.vary_scenario(scenario, rng)

    def largest(self, scenario: Scenario) -> Scenario:
        return mix.largest_scenario(scenario)

    def ranges(self, scenario: Scenario) -> dict[str, list[Any]]:
        return mix.key_ranges(scenario)
