"""The record of an environment, as everything that trains or plays policies sees it."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from agents.tasks.recipes import Recipe
from agents.tasks.teachers import Teacher
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    """One environment, with the networks, teachers and baselines that go with it.

    Attributes:
        env_id: Its Gymnasium id.
        options_class: Its frozen dataclass of options, with a classmethod `named(mapping)`.
        implied: The options that its id sets.
        tracks: Whether its results are tracks, and not designs.
        layout: (scenario, options) -> the named slices of its observation and action.
        horizon: (scenario, options) -> the steps of an episode.
        episodes: (scenario, options, count) -> a batch of episodes.
        shared_start: (scenario, draws, options) -> the designs at which episodes begin, if finding them is
            so slow that copies of a draw should share them; else None.
        play: (scenario, draws, options, act, start, rollouts=, seed=, held=) -> a result for each draw.
        values: (scenario, draws, results) -> the objective's values as they enter a mean, [D].
        figures: (scenario, draws, results) -> further means for a run's curves.
        picture: (scenario, draw, result) -> an RGB image [height, width, 3].
        merit: (finished episodes, how many in a row share a draw) -> a number for each, by which evolution
            ranks those of one draw.
        reward_scaler: Episodes that have just begun -> a function from each step's rewards to those of
            training, which are of the order of 1 in every scenario.
        relative_rewards: Whether a training episode is paid only what it earns beyond others on its draw.
        architectures: The name of the structured network for each observation that has one.
        recipes: The tuned defaults by algorithm and architecture; None stands for an MLP.
        teachers: Those that a warm start can clone, by name.
        benchmarks: A run's curve is measured against the first of these methods that covers its scenario.
        baselines: The other methods that a run is compared with.
    """

    env_id: str
    options_class: Any
    implied: Mapping[str, Any]
    tracks: bool
    layout: Callable[[Scenario, Any], Any]
    horizon: Callable[[Scenario, Any], int]
    episodes: Callable[[Scenario, Any, int], Any]
    shared_start: Callable[[Scenario, Draws, Any], Designs | None]
    play: Callable[..., Any]
    values: Callable[[Scenario, Draws, Any], Array]
    figures: Callable[[Scenario, Draws, Any], dict[str, float]]
    picture: Callable[[Scenario, Draws, Any], Array]
    merit: Callable[[Any, int], Array]
    reward_scaler: Callable[[Any], Callable[[Array], Array]]
    relative_rewards: bool
    architectures: Mapping[str, str]
    recipes: Mapping[tuple[str, str | None], Recipe]
    teachers: Mapping[str, Teacher]
    benchmarks: tuple[str, ...]
    baselines: tuple[str, ...]

    def environment(self, options: Any) -> tuple[str, dict[str, Any]]:
        """The id and the keyword arguments that `gymnasium.make` needs for these options."""
        keywords = {name: value for name, value in asdict(options).items() if name not in self.implied}
        return f"farenv:{self.env_id}", keywords

    def architecture(self, network: str, options: Any) -> str | None:
        """The name of the architecture of a "structured" network, or None for an "mlp"."""
        return self.architectures.get(options.observation) if network == "structured" else None

    def begin(
        self, scenario: Scenario, options: Any, draws: Draws, draw_of: Array, start: Designs | None = None
    ) -> tuple[Any, Array]:
        """Episodes of which the i-th has begun on draw `draw_of[i]`, and their first observations."""
        episodes = self.episodes(scenario, options, len(draw_of))
        start = self.shared_start(scenario, draws, options) if start is None else start
        return episodes, episodes.begin(draws[draw_of], None if start is None else start[draw_of])
