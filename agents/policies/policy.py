"""A trained policy: its file, and its use as a method."""

import logging
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.compat.files import FIRST_SHIPPED_POLICY, environment_of
from agents.playing import Act
from agents.policies.record import TrainingRecord, outside_training
from agents.tasks.recipes import ALGORITHMS, NETWORKS
from agents.tasks.table import task_of, task_with_id
from agents.tasks.task import Task
from agents.tensor_files import read_tensors, write_tensors
from farenv.cache import content_key
from farenv.documents import PathLike, check_target, naming, required
from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import ScenarioLike, load_scenario
from farenv.model.scenario import Scenario

if TYPE_CHECKING:
    from agents.networks.acting import Network

POLICY_FILE = "policy.safetensors"
SHIPPED_POLICY = Path(__file__).parents[1] / "shipped" / "policy.safetensors"
SHIPPED_TRACKING_POLICY = SHIPPED_POLICY.with_name("tracking-policy.safetensors")
SHIPPED_FULL_POLICY = SHIPPED_POLICY.with_name("policy-full.safetensors")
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
        return task_of(self.options)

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
        trained, wanted = (self.task.layout(each, self.options) for each in (self.scenario, scenario))
        if trained.observation_size != wanted.observation_size:
            raise InputError("this MLP policy was trained on another channel, or with other numbers of paths")

    def _network(self) -> "Network":
        from agents.networks.acting import Network

        return Network(self.algorithm, self.task.architecture(self.network, self.options), self.weights)

    def _options_with(self, changes: dict[str, Any]) -> Any:
        """The policy's options with these changes, refused if they would mean another game to it."""
        own, free = asdict(self.options), ["horizon", "rate_penalty", "held"]
        chosen = self.task.options_class.named(own | changes)
        combiners = {own.get("combiner"), changes.get("combiner")}
        if self.network == "structured" and not combiners & {"raw", "learned"}:
            free.append("combiner")  # it answers `whitened` with zeros, which is `mmse`
        for name, value in own.items():
            if getattr(chosen, name) != value and name not in free:
                raise InputError(f"this policy was trained with {name}={value!r}")
        return chosen

    def actor(self, scenario: ScenarioLike, **options: Any) -> Act:
        """The deterministic map from observations to actions.

        A structured policy of `FluidRelay-v1` also takes the guided observations of v0, with a warning.

        Args:
            scenario: That of the environment.
            **options: Where its options differ from those of `environment()`.
        """
        from agents.compat import v0

        scenario, network = load_scenario(scenario), self._network()
        self.check(scenario)
        if v0.serves(network) and options.get("combiner") == "whitened":
            del options["combiner"]
        chosen = self._options_with(options)
        layout = self.task.layout(scenario, chosen)
        act = network.actor(layout)

        def checked(observations: Array) -> Array:
            if np.shape(observations)[-1:] != (layout.observation_size,) or np.ndim(observations) > 2:
                raise InputError(
                    f"this policy takes observations of length {layout.observation_size}, not of shape "
                    f"{np.shape(observations)}; it plays {make_call(scenario, chosen)}"
                )
            return act(observations)

        return v0.also_in_v0(checked, scenario, layout, self.file_for_v0) if v0.serves(network) else checked

    def solve(self, scenario: ScenarioLike, draws: Draws, start: Designs | None = None, **how: Any) -> Any:
        """As calling the policy, but without the warning; the caller reports `caveat`."""
        scenario = load_scenario(scenario)
        self.check(scenario)
        act = self._network().actor(self.task.layout(scenario, self.options))
        return self.task.play(scenario, draws, self.options, act, start, **how)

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
            "environment": self.task.env_id,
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
        is_shipped = self.file_for_v0 == FIRST_SHIPPED_POLICY
        write_sb3_model(path, self._network(), self.scenario, self.options, self.describe(), is_shipped)


def make_call(scenario: Scenario, options: Any) -> str:
    """The call of `gymnasium.make` for the environment with this scenario and these options, as text."""
    values, usual = scenario.to_dict(), Scenario().to_dict()
    changes = {key: value for key, value in values.items() if value != usual.get(key)}
    if Scenario(**changes) != scenario:  # the defaults of some keys follow other keys
        changes = values
    env_id, keywords = task_of(options).environment(options)
    arguments = [
        f"{name}={value!r}" for name, value in {"scenario": changes or "default", **keywords}.items()
    ]
    return f"gymnasium.make({env_id!r}, {', '.join(arguments)})"


def load_policy(source: PathLike | None = None) -> Policy:
    """Read a policy.

    Nothing is unpickled, but a `.py` law that its scenario names is run, with a line on stderr.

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
        task = task_with_id(description.get("environment") or environment_of(options))
        record = description.get("record")
        return Policy(
            algorithm=algorithm,
            network=network,
            scenario=Scenario(**values),
            options=task.options_class.named({**options, **task.implied}),
            weights=weights,
            record=None if record is None else TrainingRecord.stored(record),
            file_for_v0=FIRST_SHIPPED_POLICY if source is None else None,
        )


def load_full_policy() -> Policy:
    """The shipped policy that also sets the beamformers: the method `policy-full`.

    Returns:
        A policy whose call `(scenario, draws)` gives designs with its own combiners, at any array size.
    """
    return load_policy(SHIPPED_FULL_POLICY)


def load_tracking_policy() -> Policy:
    """The shipped policy for walking users: the method `policy` in a scenario with motion.

    Returns:
        A policy whose call `(scenario, draws)` gives `farenv.Tracks`, at any array size.
    """
    return load_policy(SHIPPED_TRACKING_POLICY)
