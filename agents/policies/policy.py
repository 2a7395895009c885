"""A trained policy: its file, and its use as a method."""

import hashlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agents.learning.settings import ALGORITHMS, NETWORKS
from agents.playing import Act, play
from agents.policies.tensor_files import read_tensors, write_tensors
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from farenv.errors import InputError
from farenv.files.documents import PathLike, check_target, naming, required
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario

POLICY_FILE = "policy.safetensors"
SHIPPED_POLICY = Path(__file__).parents[1] / "shipped" / POLICY_FILE


@dataclass(frozen=True, eq=False)
class Policy:
    """Weights, with the scenario and environment options that they were trained for."""

    algorithm: str
    network: str
    scenario: Scenario
    options: EnvOptions
    weights: dict[str, Array]

    def check(self, scenario: Scenario) -> None:
        """Raise InputError unless the policy can play `scenario`."""
        if self.network == "mlp" and scenario.sizes != self.scenario.sizes:
            raise InputError(
                f"this MLP policy was trained for (K, Mu, Mb, N) = {self.scenario.sizes} and does not "
                f"fit {scenario.sizes}; only a structured policy runs at other sizes"
            )

    def actor(self, scenario: Scenario, **options: Any) -> Act:
        """The deterministic map from observations to actions in an environment with these options."""
        from agents.learning.models import build_network, one_thread

        self.check(scenario)
        chosen = EnvOptions.named(asdict(self.options) | options)
        changed = [
            name
            for name in ("control", "observation", "combiner")
            if getattr(chosen, name) != getattr(self.options, name)
        ]
        # A structured policy answers `whitened` with zeros, which is `mmse`.
        same_play = self.network == "structured" and "raw" not in (chosen.combiner, self.options.combiner)
        if changed and not (same_play and changed == ["combiner"]):
            raise InputError(
                f"this policy was trained with {changed[0]}={getattr(self.options, changed[0])!r}"
            )
        layout = Layout(scenario, chosen)
        network = build_network(self.algorithm, self.network, layout, self.weights)

        def act(observations: Array) -> Array:
            with one_thread():
                return network.predict(observations, deterministic=True)[0]

        act(np.zeros((1, layout.observation_size), np.float32))  # torch sets itself up on first use
        return act

    def __call__(self, scenario: Scenario, draws: Draws, start: Designs | None = None) -> Designs:
        """One episode on each draw; the result is the best design that it visited."""
        return play(scenario, draws, self.options, self.actor(scenario), start)

    def fingerprint(self) -> str:
        """A hash of everything that decides the policy's moves."""
        digest = hashlib.sha256(repr((self.algorithm, self.network, self.options)).encode())
        for name in sorted(self.weights):
            digest.update(self.weights[name].tobytes())
        return digest.hexdigest()

    def save(self, path: PathLike) -> None:
        """Write the policy file."""
        description = {
            "algorithm": self.algorithm,
            "network": self.network,
            "scenario": self.scenario.to_dict(),
        }
        write_tensors(path, "policy", description | {"options": asdict(self.options)}, self.weights)

    def export(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write an ordinary SB3 model, for `PPO.load` or `SAC.load`."""
        from agents.policies.exporting import write_sb3_model

        check_target(path, overwrite)
        write_sb3_model(path, self.algorithm, self.network, self.scenario, self.options, self.weights)


def load_policy(source: PathLike | None = None) -> Policy:
    """The policy in a run folder or a policy file; by default the shipped one. Nothing is unpickled."""
    path = Path(SHIPPED_POLICY if source is None else source)
    if path.is_dir():
        if seeds := sorted(path.glob(f"seed-*/{POLICY_FILE}")):
            raise InputError(f"{path} holds a run for each seed; name one, such as {seeds[0].parent}")
        path /= POLICY_FILE
    description, weights = read_tensors(path, "policy")
    with naming(path):
        algorithm, network, scenario, options = (
            required(description, key) for key in ("algorithm", "network", "scenario", "options")
        )
        if algorithm not in ALGORITHMS or network not in NETWORKS:
            raise InputError(f"there is no {network!r} network for {algorithm!r}")
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise InputError("the weights hold NaN or infinity")
        return Policy(algorithm, network, Scenario(**scenario), EnvOptions.named(options), weights)
