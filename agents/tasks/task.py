"""The interface between an environment and everything that trains or plays policies in it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.tasks.recipes import Recipe
from agents.playing import Act
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws, draw_from
from farenv.model.scenario import Scenario

if TYPE_CHECKING:
    from stable_baselines3 import PPO, SAC

    from agents.networks.architecture import Architecture
    from agents.vec_env import LockstepVecEnv

# (scenario, generator, count) -> training draws, and the designs to begin at (None: the usual start).
DrawSource = Callable[[Scenario, np.random.Generator, int], tuple[Draws, Designs | None]]


def fresh_draws(scenario: Scenario, rng: np.random.Generator, count: int) -> tuple[Draws, None]:
    """The `DrawSource` that samples new draws."""
    return draw_from(scenario, [rng] * count), None


class Task(ABC):
    """One environment, with the networks, teachers and yardsticks that go with it.

    Attributes:
        options_class: The environment's frozen dataclass of options, with a classmethod `named(mapping)`.
            A run fills it from the settings of the same names, and refuses those that it lacks.
        teachers: The default number of demonstration episodes for each teacher of a warm start.
        benchmark: The method that a run's curve is measured against, unless another is asked for.
        levels: The other methods that TensorBoard shows as flat lines.
        shipped_policy: The file behind the method `policy`.
        tracks: Whether `play` returns tracks, and not designs.
    """

    options_class: Any
    teachers: Mapping[str, int]
    benchmark: str
    levels: tuple[str, ...]
    shipped_policy: Path
    tracks: bool

    def vary(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        """The scenario of one batch of training episodes; a mix of scenarios gives another each time."""
        return scenario

    def largest(self, scenario: Scenario) -> Scenario:
        """A scenario with sizes as large as any that `vary` gives."""
        return scenario

    def ranges(self, scenario: Scenario) -> dict[str, list[Any]]:
        """For each key that `vary` changes, its lowest and highest number, or all of its names."""
        return {}

    @abstractmethod
    def recipe(self, algorithm: str, network: str, options: Any) -> Recipe:
        """The tuned defaults for "ppo" or "sac" with a "structured" or "mlp" network."""

    @abstractmethod
    def environment(self, options: Any) -> tuple[str, dict[str, Any]]:
        """The id and the keyword arguments that `gymnasium.make` needs for these options."""

    @abstractmethod
    def layout(self, scenario: Scenario, options: Any) -> Any:
        """The picklable layout, with `spaces()`, `observation_size` and `action_size`."""

    @abstractmethod
    def horizon(self, scenario: Scenario, options: Any) -> int:
        """The steps of an episode."""

    @abstractmethod
    def architecture(self, options: Any) -> "Architecture | None":
        """The structured network for these options, or None if only an MLP can read them."""

    @abstractmethod
    def training_env(
        self, num_envs: int, scenario: Scenario, options: Any, source: DrawSource
    ) -> "LockstepVecEnv":
        """Episodes on draws from `source`, with rewards of the order of 1."""

    @abstractmethod
    def play(
        self,
        scenario: Scenario,
        draws: Draws,
        options: Any,
        act: Act,
        start: Designs | None = None,
        **how: Any,
    ) -> Any:
        """The designs or tracks of episodes on each draw, with `act` from observations to actions.

        `how` may have `held`, and unless the task `tracks`, `rollouts` and `seed`.
        """

    @abstractmethod
    def figures(self, scenario: Scenario, draws: Draws, result: Any) -> dict[str, float]:
        """Means over the draws for a run's curves, `ee_mbit_per_j` among them, of any method's result."""

    @abstractmethod
    def picture(self, scenario: Scenario, draw: Draws, result: Any) -> Array:
        """One draw's result as an RGB image [height, width, 3]."""

    @abstractmethod
    def warm_start(
        self,
        model: "PPO | SAC",
        teacher: str,
        episodes: int,
        scenario: Scenario,
        options: Any,
        source: DrawSource,
        jobs: int,
    ) -> None:
        """Fit the model to `episodes` demonstrations of the teacher; see `agents.learning.cloning`."""

    @abstractmethod
    def begin_copies(self, scenario: Scenario, options: Any, draws: Draws, copies: int) -> tuple[Any, Array]:
        """For evolution: begun episodes, `copies` in a row on each draw, and their first observations."""

    @abstractmethod
    def merit(self, episodes: Any) -> Array:
        """For evolution: a number that ranks the finished episodes of one draw, [count]."""
