"""What a run was asked to do, as its config.json keeps it."""

from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from agents.compat.files import settings_of_older_runs
from agents.learning.mix import TrainingScenarios
from agents.tasks.task import Task
from farenv.documents import check_keys, naming, read_document, required, write_document
from farenv.errors import InputError
from farenv.model.scenario import Scenario
from train.learning.config import TrainConfig
from train.learning.resolving import env_options, task_of_run
from train.learning.run_draws import RunDraws, stored_parts
from train.studies.provenance import provenance

CONFIG_FILE = "config.json"
_VERSION = 3


@dataclass(frozen=True, kw_only=True)
class RunSpec:
    """Resolved settings, the draws with their scenario, any list of seeds, and the command."""

    config: TrainConfig
    draws: RunDraws
    seeds: list[int] | None = None
    command: str = ""

    @property
    def scenario(self) -> Scenario:
        """The scenario of the run."""
        return self.draws.scenario

    @property
    def task(self) -> Task:
        """The environment that the run trains in, with what goes with it."""
        return task_of_run(self.config, self.scenario)

    @property
    def options(self) -> Any:
        """The options of that environment."""
        return env_options(self.config, self.task)

    @property
    def scenarios(self) -> TrainingScenarios:
        """The scenarios that the run trains on."""
        return TrainingScenarios(self.scenario, self.config.mix)

    def members(self, folder: Path) -> dict[Path, "RunSpec"]:
        """The folder and spec of each seed."""
        if self.seeds is None:
            return {folder: self}
        return {
            folder / f"seed-{seed}": replace(self, config=replace(self.config, seed=seed), seeds=None)
            for seed in self.seeds
        }

    def save(self, folder: Path) -> None:
        """Write config.json, after any given draws."""
        self.draws.save(folder)
        body = {
            "config": asdict(self.config),
            "scenario": self.scenario.to_dict(),
            "seeds": self.seeds,
            "given_draws": self.draws.describe(),
        }
        write_document(folder / CONFIG_FILE, "run", body | provenance(self.command), _VERSION)


def read_spec(folder: Path) -> RunSpec:
    """The spec of a run folder."""
    path = folder / CONFIG_FILE
    if not path.exists():
        raise InputError(f"{folder} is not a run folder: it has no {CONFIG_FILE}")
    stored = read_document(path, "run", _VERSION)
    with naming(path):
        values, scenario, seeds, command = (
            required(stored, key) for key in ("config", "scenario", "seeds", "command")
        )
        check_keys(values, [each.name for each in fields(TrainConfig)])
        scenario = Scenario(**scenario)
        config = TrainConfig(**settings_of_older_runs(scenario.has_motion) | values)
        given = stored_parts(folder) if stored.get("given_draws") else None
        return RunSpec(
            config=config,
            draws=RunDraws(scenario, config.eval_seed, given),
            seeds=seeds,
            command=command,
        )
