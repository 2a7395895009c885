"""A trained policy: its file, and its use as a method."""

import logging
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.tasks.recipes import ALGORITHMS, NETWORKS
from agents.playing import Act
from agents.compat.v0 import actor_for_v0, combiners_by_length
from agents.policies.record import TrainingRecord, outside_training
from agents.tensor_files import read_tensors, write_tensors
from agents.tasks.table import task_for
from agents.tasks.standing import StandingTask
from agents.tasks.task import Task
from farenv.cache import content_key
from farenv.documents import PathLike, check_target, naming, required
from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import ScenarioLike, load_scenario
from farenv.model.scenario import Scenario

if TYPE_CHECKING:
    from agents.learning.models import Network

POLICY_FILE = "policy.safetensors"
SHIPPED_POLICY = StandingTask.shipped_policy
_FREE_OPTIONS = ("horizon", "rate_penalty")  # these change neither an observation's nor an action's meaning
_warn_once = cache(logging.getLogger(__name__).warning)


@dataclass(frozen=True, eq=False)
class Policy:
    """Weights, with the scenario and environment options that they were trained for.

    Attributes:
        algorithm: "ppo" or "sac", whose network the weights belong to. `describe` says what trained them.
        network: "structured", which runs at any array size, or "mlp".
        scenario: The scenario of the run.
        options: The environment's options.
        weights: The network's arrays by name.
        record: How they were made; None in files of version 1.
        file_for_v0: A policy that acts in its place on observations of `FluidRelay-v0`.
    """

    algorithm: str
    network: str
    scenario: Scenario
    options: Any
    weights: dict[str, Array]
    record: TrainingRecord | None = None
    file_for_v0: Path | None = field(default=None, repr=False)

    @property
    def task(self) -> Task:
        """The environment that the policy plays, with what goes with it."""
        return task_for(self.scenario)

    @property
    def tracks(self) -> bool:
        """Whether the policy follows moving users, and so returns tracks."""
        return self.task.tracks

    def describe(self) -> str:
        """How the policy was made, in one line."""
        if self.record is None:
            return f"from a {self.algorithm.upper()} run; its file does not record any cloning or evolution"
        return self.record.describe(self.algorithm)

    def caveat(self, scenario: ScenarioLike) -> str | None:
        """One line on where `scenario` lies outside what the policy was trained on, or None."""
        return outside_training(
            self.scenario, self.record.ranges if self.record else {}, load_scenario(scenario)
        )

    def environment(self) -> tuple[str, dict[str, Any]]:
        """The id and the keyword arguments of the environment that it plays, for `gymnasium.make`."""
        return self.task.environment(self.options)

    def check(self, scenario: ScenarioLike) -> None:
        """Raise InputError unless the policy can play `scenario`."""
        scenario = load_scenario(scenario)
        if self.network != "mlp":
            return
        if scenario.sizes != self.scenario.sizes:
            raise InputError(
                f"this MLP policy was trained for (K, Mu, Mb, N) = {self.scenario.sizes} and does not "
                f"fit {scenario.sizes}; only a structured policy runs at other sizes"
            )
        if (
            len({self.task.layout(each, self.options).observation_size for each in (scenario, self.scenario)})
            > 1
        ):
            raise InputError("this MLP policy was trained on another channel, or with other numbers of paths")

    def _network(self) -> "Network":
        from agents.learning.models import Network

        architecture = self.task.architecture(self.options) if self.network == "structured" else None
        return Network(self.algorithm, architecture, self.weights)

    def actor(self, scenario: ScenarioLike, **options: Any) -> Act:
        """The deterministic map from observations to actions.

        A structured policy of `FluidRelay-v1` also takes the guided observations of v0, with a warning.

        Args:
            scenario: That of the environment.
            **options: Where its options differ from those of `environment()`.
        """
        scenario = load_scenario(scenario)
        self.check(scenario)
        own = asdict(self.options)
        plays_v0_too = (own.get("version"), own.get("observation"), self.network) == (
            1,
            "guided",
            "structured",
        )
        if plays_v0_too and options.get("combiner") == "whitened":
            del options["combiner"]
        chosen = self.task.options_class.named(own | options)
        # A structured policy answers `whitened` with zeros, which is `mmse`.
        same_receiver = self.network == "structured" and "raw" not in (
            own.get("combiner"),
            options.get("combiner"),
        )
        for name, value in own.items():
            if getattr(chosen, name) != value and name not in _FREE_OPTIONS + ("combiner",) * same_receiver:
                raise InputError(f"this policy was trained with {name}={value!r}")
        layout = self.task.layout(scenario, chosen)
        act = self._network().actor(layout)
        v0_combiners = combiners_by_length(scenario) if plays_v0_too else {}

        @cache
        def in_v0(length: int) -> Act:
            if self.file_for_v0 is not None:
                _warn_once("in FluidRelay-v0 the shipped policy of the first release acts")
                return load_policy(self.file_for_v0).actor(scenario, combiner=v0_combiners[length])
            _warn_once("this policy was trained in FluidRelay-v1; in v0 it misses tight rate floors")
            return actor_for_v0(scenario, act, layout, v0_combiners[length])

        def checked(observations: Array) -> Array:
            length = np.shape(observations)[-1] if np.ndim(observations) else 0
            if length in v0_combiners:
                return in_v0(length)(observations)
            if length != layout.observation_size:
                raise InputError(
                    f"this policy takes observations of length {layout.observation_size}, not of shape "
                    f"{np.shape(observations)}; it plays {make_call(*self.task.environment(chosen))}"
                )
            return act(observations)

        return checked

    def solve(self, scenario: ScenarioLike, draws: Draws, start: Designs | None = None, **how: Any) -> Any:
        """As calling the policy, but without the warning; the caller reports `caveat`."""
        scenario = load_scenario(scenario)
        return self.task.play(scenario, draws, self.options, self.actor(scenario), start, **how)

    def __call__(
        self,
        scenario: ScenarioLike,
        draws: Draws,
        start: Designs | None = None,
        *,
        rollouts: int = 1,
        seed: int = 0,
        held: Collection[str] = (),
    ) -> Any:
        """Play deterministic episodes, and warn once if the scenario is new to the policy.

        Args:
            scenario: The scenario, its name or its file.
            draws: D channels.
            start: D designs to begin at.
            rollouts: Episodes on each draw, from different starts.
            seed: Of those starts.
            held: Design fields that keep their starting values.

        Returns:
            The best design that each draw's episodes visited, or with moving users each draw's track.
        """
        if caveat := self.caveat(scenario):
            _warn_once("the policy %s", caveat)
        return self.solve(scenario, draws, start, rollouts=rollouts, seed=seed, held=held)

    def fingerprint(self) -> str:
        """A hash of everything that decides the policy's moves."""
        return content_key(self.algorithm, self.network, self.options, self._network().fingerprint())

    def save(self, path: PathLike) -> None:
        """Write the policy file, replacing any file at `path`."""
        description = {
            "algorithm": self.algorithm,
            "network": self.network,
            "scenario": self.scenario.to_dict(),
            "options": asdict(self.options),
            "record": self.record and asdict(self.record),
        }
        write_tensors(path, "policy", description, self.weights)

    def export(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write an ordinary SB3 model, for `PPO.load` or `SAC.load`.

        The loaded model's attribute `farenv` holds the `id` and the `options` of the environment that
        it needs, the `scenario`, and how the policy was `made`.

        Args:
            path: The zip file.
            overwrite: Whether an existing file may be replaced.
        """
        from agents.policies.exporting import write_sb3_model

        check_target(path, overwrite)
        write_sb3_model(path, self._network(), self.scenario, self.options, self.describe())


def make_call(env_id: str, options: dict[str, Any]) -> str:
    """The call of `gymnasium.make` with these arguments, as text."""
    return f"gymnasium.make({', '.join([repr(env_id), *(f'{k}={v!r}' for k, v in options.items())])})"


def load_policy(source: PathLike | None = None) -> Policy:
    """Read a policy. Nothing is unpickled.

    Args:
        source: A run folder or a policy file; by default the shipped policy.
    """
    path = Path(SHIPPED_POLICY if source is None else source)
    if path.is_dir():
        if seeds := sorted(path.glob(f"seed-*/{POLICY_FILE}")):
            raise InputError(f"{path} holds a run for each seed; name one, such as {seeds[0].parent}")
        path /= POLICY_FILE
    description, weights = read_tensors(path, "policy")
    with naming(path):
        algorithm, network, values, options = (
            required(description, key) for key in ("algorithm", "network", "scenario", "options")
        )
        if algorithm not in ALGORITHMS or network not in NETWORKS:
            raise InputError(f"there is no {network!r} network for {algorithm!r}")
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise InputError("the weights hold NaN or infinity")
        scenario, record = Scenario(**values), description.get("record")
        return Policy(
            algorithm=algorithm,
            network=network,
            scenario=scenario,
            options=task_for(scenario).options_class.named(options),
            weights=weights,
            record=None if record is None else TrainingRecord.stored(record),
            file_for_v0=path.parents[1] / "compat" / "policy-v0.safetensors" if source is None else None,
        )
