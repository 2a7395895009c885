"""Run folders: starting one, resuming it, and closing it with the comparison."""

import logging
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout
from joblib import Parallel, delayed

from agents.learning.models import checked_device
from agents.policies.policy import load_policy
from farenv.errors import InputError
from farenv.files.documents import (
    PathLike,
    check_keys,
    check_target,
    naming,
    read_document,
    required,
    write_document,
)
from farenv.files.scenarios import ScenarioLike, load_scenario
from farenv.model.draws import check_seed, sample_draws
from farenv.model.scenario import Scenario
from farenv.parallel import count_jobs, exit_without
from train.learning.config import TrainConfig
from train.learning.monitor import Validation
from train.learning.resolving import method_settings, resolve
from train.learning.trainer import Trainer
from train.methods import chain, find_method, find_methods
from train.studies.folders import unused_folder
from train.studies.provenance import provenance
from train.studies.report import write_table
from train.studies.results import Study
from train.studies.running import DEFAULT_METHODS, Plan, run_study
from train.studies.tables import Table
from train.studies.tasks import shared_store

CONFIG_FILE = "config.json"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """A finished run. With several seeds, `seed_table` gives the spread between them."""

    folder: Path
    comparison: Study | None
    seed_table: Table | None


@dataclass(frozen=True)
class _Request:
    config: TrainConfig
    scenario: Scenario
    seeds: list[int] | None
    command: str

    def members(self, folder: Path) -> dict[Path, "_Request"]:
        """The folder and request of each seed."""
        if self.seeds is None:
            return {folder: self}
        return {
            folder / f"seed-{s}": replace(self, config=replace(self.config, seed=s), seeds=None)
            for s in self.seeds
        }

    def save(self, folder: Path) -> None:
        body = {"config": asdict(self.config), "scenario": self.scenario.to_dict(), "seeds": self.seeds}
        write_document(folder / CONFIG_FILE, "run", body | provenance(self.command))


def _read_request(folder: Path) -> _Request:
    path = folder / CONFIG_FILE
    if not path.exists():
        raise InputError(f"{folder} is not a run folder: it has no {CONFIG_FILE}")
    stored = read_document(path, "run")
    with naming(path):
        config, scenario, seeds, command = (
            required(stored, key) for key in ("config", "scenario", "seeds", "command")
        )
        check_keys(config, [each.name for each in fields(TrainConfig)])
        return _Request(TrainConfig(**config), Scenario(**scenario), seeds, command)


def train(
    config: TrainConfig | None = None,
    scenario: ScenarioLike = "default",
    *,
    out: PathLike | None = None,
    seeds: Sequence[int] | None = None,
    jobs: int | None = None,
    command: str = "train.train(config, scenario)",
) -> Run:
    """Train into the new folder `out` (by default runs/ALGORITHM-N); `seeds` trains one run for each."""
    config, resolved, workers = config or TrainConfig(), load_scenario(scenario), count_jobs(jobs)
    folder = unused_folder("runs", config.algorithm) if out is None else Path(out)
    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty; carry on with --resume, or choose another --out")
    check_target(folder / CONFIG_FILE, overwrite=False)
    if seeds is not None and not 0 < len(set(map(check_seed, seeds))) == len(seeds):
        raise InputError(f"the seeds must be distinct, and at least one: {list(seeds)}")
    checked_device(config.device)
    return _carry_out(
        _Request(resolve(config, resolved), resolved, None if seeds is None else list(seeds), command),
        folder,
        workers,
    )


def resume(
    run: PathLike,
    *,
    steps: int | None = None,
    device: str | None = None,
    jobs: int | None = None,
    algorithm: str | None = None,
) -> Run:
    """Carry a run on from its last checkpoint. `steps` sets a new total; `algorithm` is only checked."""
    folder = Path(run)
    request = _read_request(folder)
    config = request.config
    if algorithm not in (None, config.algorithm):
        raise InputError(
            f"{folder} is a {config.algorithm} run; resume it with `farenv train {config.algorithm}`"
        )
    config = replace(config, steps=config.steps if steps is None else steps, device=device or config.device)
    checked_device(config.device)
    return _carry_out(replace(request, config=resolve(config, request.scenario)), folder, count_jobs(jobs))


def _train_member(request: _Request, folder: Path, jobs: int, parent: int) -> None:
    exit_without(parent)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", blocking=False):
            request.save(folder)
            Trainer(request.config, request.scenario, folder, jobs).run()
    except Timeout:
        raise InputError(f"another process is training in {folder}") from None


def _carry_out(request: _Request, folder: Path, jobs: int) -> Run:
    members = request.members(folder)
    _log.info('Run folder: %s\nWatch it with: tensorboard --logdir "%s"', folder, folder)
    try:
        if request.seeds is None:
            _train_member(request, folder, jobs, os.getpid())
        else:
            request.save(folder)
            # The levels that all seeds share are solved once, on all cores, and then found in the cache.
            Validation(request.config, request.scenario, jobs)
            Parallel(min(jobs, len(members)))(
                delayed(_train_member)(each, place, 1, os.getpid()) for place, each in members.items()
            )
        return _close(request, folder, jobs) if request.config.compare else Run(folder, None, None)
    except KeyboardInterrupt:
        _log.warning('carry on with: farenv train %s --resume "%s"', request.config.algorithm, folder)
        raise


def _close(request: _Request, folder: Path, jobs: int) -> Run:
    config, settings = request.config, method_settings(request.config)
    learned = []
    for place, member in request.members(folder).items():
        name = config.algorithm + ("" if request.seeds is None else f" seed {member.config.seed}")
        method = replace(find_method(load_policy(place), settings), name=name)
        learned.append(
            chain(find_method(config.start_from, settings), method) if config.start_from else method
        )
    others = find_methods(
        dict.fromkeys([*DEFAULT_METHODS, config.benchmark, config.start_from or "sca"]).keys(), settings
    )
    plan = Plan(
        {},
        request.scenario,
        sample_draws(request.scenario, config.draws, config.eval_seed),
        [*learned, *others],
    )
    facts = provenance(
        request.command,
        seed=config.eval_seed,
        draws=config.draws,
        training_seeds=request.seeds or [config.seed],
    )
    study = run_study([plan], facts, jobs, folder / "comparison", store=shared_store())
    if request.seeds is None:
        return Run(folder, study, None)
    means = np.array([study.points[0].outcomes[method.name].ee_mbit_per_j.mean() for method in learned])
    spread = {
        "mean": means.mean(),
        "standard deviation": means.std(ddof=1) if len(means) > 1 else np.nan,
        "lowest": means.min(),
        "highest": means.max(),
    }
    table = Table(
        [f"between {len(means)} seeds", "EE (Mbit/J)"],
        [[name, f"{value:.2f}"] for name, value in spread.items()],
    )
    write_table(
        folder, "seeds", table, [{"statistic": name, "ee_mbit_per_j": float(v)} for name, v in spread.items()]
    )
    return Run(folder, study, table)
