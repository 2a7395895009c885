"""`FluidRelayTracking-v0` as the trainer and policy files see it."""

from dataclasses import asdict, replace
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.tasks.recipes import Recipe
from agents.tasks.task import DrawSource, Task
from classical.tracking.playing import Act, play
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import TrackingLayout, TrackingOptions
from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.tracks import Tracks, score_tracks

if TYPE_CHECKING:
    from agents.learning.models import Model
    from agents.networks.architecture import Architecture
    from agents.tracking.training_env import TrackingVecEnv

# A move pays back over the next ten or twenty blocks, so a longer reach would add only noise.
_PPO = Recipe(
    steps=1_000_000,
    envs=128,
    batch_size=1024,
    epochs=1,
    learning_rate=6e-3,
    gamma=0.96,
    entropy_weight=0.0,
    gae_lambda=1.0,
    clip_range=0.5,
)
_SAC = Recipe(
    steps=128_000, envs=64, batch_size=256, epochs=1, learning_rate=2e-3, gamma=0.9, entropy_weight=5e-3
)
_MLP_RATE = 5e-4


class TrackingTask(Task):
    """Policies that follow walking users. Whatever needs torch is imported on first use."""

    options_class = TrackingOptions
    teachers = MappingProxyType({"plan": 128, "gradient": 256})
    benchmark = "plan"
    levels = ("hold", "greedy", "gradient")
    shipped_policy = Path(__file__).parents[1] / "shipped" / "tracking-policy.safetensors"
    tracks = True

    def recipe(self, algorithm: str, network: str, options: TrackingOptions) -> Recipe:
        recipe = _PPO if algorithm == "ppo" else _SAC
        return recipe if network == "structured" else replace(recipe, learning_rate=_MLP_RATE)

    def environment(self, options: TrackingOptions) -> tuple[str, dict[str, Any]]:
        return "farenv:FluidRelayTracking-v0", asdict(options)

    def layout(self, scenario: Scenario, options: TrackingOptions) -> TrackingLayout:
        return TrackingLayout(scenario, options)

    def horizon(self, scenario: Scenario, options: TrackingOptions) -> int:
        return scenario.num_blocks

    def architecture(self, options: TrackingOptions) -> "Architecture | None":
        from agents.networks.architecture import Architecture
        from agents.networks.tracking import Actor, Critic, Tokeniser

        return (
            Architecture(tokeniser=Tokeniser, actor=Actor, critic=Critic)
            if options.observation == "guided"
            else None
        )

    def training_env(
        self, num_envs: int, scenario: Scenario, options: TrackingOptions, source: DrawSource
    ) -> "TrackingVecEnv":
        from agents.tracking.training_env import TrackingVecEnv

        return TrackingVecEnv(num_envs, scenario, options, source)

    def play(
        self,
        scenario: Scenario,
        draws: Draws,
        options: TrackingOptions,
        act: Act,
        start: Designs | None = None,
        **how: Any,
    ) -> Tracks:
        if how.get("rollouts", 1) != 1:
            raise InputError("rollouts are for standing users: every track begins at the same design")
        return play(scenario, draws, options, act, start, how.get("held", ()))

    def figures(self, scenario: Scenario, draws: Draws, result: Tracks) -> dict[str, float]:
        scores = score_tracks(scenario, draws, result)
        return {
            "ee_mbit_per_j": float(scores.counted_ee_mbit_per_j.mean()),
            "sum_rate_mbit_per_s": float(scores.rates_bps.sum(axis=1).mean() / 1e6),
        } | {
            name: float(getattr(scores, name).mean())
            for name in ("outage_share", "distance_m", "moving_energy_share", "total_power_w")
        }

    def picture(self, scenario: Scenario, draw: Draws, result: Tracks) -> Array:
        from farenv.env.tracking.rendering import TrackPicture

        return TrackPicture(scenario, draw, result).frame(scenario.num_blocks)

    def warm_start(
        self,
        model: "Model",
        teacher: str,
        episodes: int,
        scenario: Scenario,
        options: TrackingOptions,
        source: DrawSource,
        jobs: int,
    ) -> None:
        from agents.tracking.warm_start import warm_start

        rng = np.random.default_rng([model.seed or 0, 0, 2])
        warm_start(model, teacher, scenario, options, *source(scenario, rng, episodes), rng, jobs)

    def begin_copies(
        self, scenario: Scenario, options: TrackingOptions, draws: Draws, copies: int
    ) -> tuple[TrackingEpisodes, Array]:
        from agents.tracking.training_env import begin_shared

        episodes = TrackingEpisodes(scenario, options, len(draws) * copies)
        return episodes, begin_shared(episodes, draws, None, np.repeat(np.arange(len(draws)), copies))

    def merit(self, episodes: TrackingEpisodes) -> Array:
        return episodes.info()["ee_mbit_per_j"]
