"""Starting and resuming runs."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from joblib import Parallel, delayed

from agents.learning.models import checked_device
from farenv.documents import PathLike, check_target
from farenv.errors import InputError
from farenv.model.draws import Draws, check_seed
from farenv.model.loading import ScenarioLike, load_scenario
from farenv.parallel import count_jobs, exit_without
from train.learning.closing import compare_run, complete_curves, other_methods
from train.learning.config import TrainConfig
from train.learning.baselines import solving_meanwhile
from train.learning.run_spec import CONFIG_FILE, Request, read_request
from train.learning.resolving import resolve
from train.learning.run_draws import RunDraws, split_draws
from train.learning.trainer import Trainer, learned_steps, stored_curve
from train.learning.validation import Validation
from train.studies.folders import new_folder
from train.studies.results import Study
from train.studies.tables import Table
from train.studies.tasks import Task

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """A finished run.

    Attributes:
        folder: Its folder.
        comparison: The closing comparison, unless it was turned off.
        seed_table: With several seeds, the spread between them.
    """

    folder: Path
    comparison: Study | None
    seed_table: Table | None


def train(
    config: TrainConfig | None = None,
    scenario: ScenarioLike = "default",
    *,
    out: PathLike | None = None,
    seeds: Sequence[int] | None = None,
    draws: Draws | None = None,
    jobs: int | None = None,
    command: str = "train.train(config, scenario)",
) -> Run:
    """Train a policy, and compare it with the other methods on test draws.

    Args:
        config: The settings; by default PPO's tuned ones.
        scenario: The scenario, its name or its file. If its users move, the policy learns to track them.
        out: A new or empty folder; by default runs/ALGORITHM-N.
        seeds: Train one run for each, in folders seed-N, and report them as one group.
        draws: Channels to use instead of sampled ones, such as ray-traced ones. `config.split` divides them.
        jobs: Cores to use; by default all. A seed trains on one, and the others solve the classical methods.
        command: What the run folder and the report give as the way to make the run again.

    Returns:
        The run's folder and its comparison.
    """
    config, resolved, workers = config or TrainConfig(), load_scenario(scenario), count_jobs(jobs)
    if out is not None:
        if Path(out).is_dir() and any(Path(out).iterdir()):
            raise InputError(f"{out} is not empty; carry on with --resume, or choose another --out")
        check_target(Path(out, CONFIG_FILE), overwrite=False)
    checked_seeds = None if seeds is None else [check_seed(seed) for seed in seeds]
    if checked_seeds is not None and not 0 < len(set(checked_seeds)) == len(checked_seeds):
        raise InputError(f"the seeds must be distinct, and at least one: {checked_seeds}")
    if draws is not None:
        draws.check(resolved)
    run_draws = RunDraws(
        resolved, check_seed(config.eval_seed), None if draws is None else split_draws(draws, config.split)
    )
    checked_device(config.device)
    request = Request(
        config=resolve(config, run_draws), draws=run_draws, seeds=checked_seeds, command=command
    )
    return _carry_out(request, new_folder("runs", config.algorithm) if out is None else Path(out), workers)


def resume(
    run: PathLike,
    *,
    steps: int | None = None,
    device: str | None = None,
    jobs: int | None = None,
    algorithm: str | None = None,
    evolve: int | None = None,
) -> Run:
    """Carry a run on from its last checkpoint.

    Args:
        run: The run folder.
        steps: A new total, which may not be below what is already trained.
        device: Another torch device.
        jobs: Cores to use; by default all.
        algorithm: If given, the run must be one of it.
        evolve: A new total of generations of evolution, likewise.

    Returns:
        The run's folder and its comparison.
    """
    folder = Path(run)
    request = read_request(folder)
    config = request.config
    if algorithm not in (None, config.algorithm):
        raise InputError(
            f"{folder} is a {config.algorithm} run; resume it with `farenv train {config.algorithm}`"
        )
    changes: dict[str, Any] = {"steps": steps, "evolve": evolve, "device": device}
    config = resolve(replace(config, **{k: v for k, v in changes.items() if v is not None}), request.draws)
    checked_device(config.device)
    for place, member in request.members(folder).items():
        for row in stored_curve(member, place)[-1:]:
            for what, done, total, asked in (
                ("steps", learned_steps(member, row), config.steps or 0, steps),
                ("generations", int(row["generations"]), config.evolve, evolve),
            ):
                if done > total:
                    cause = f"{place} has already trained {done:,} {what}, more than {asked:,}"
                    raise InputError(f"{cause}; nothing was changed")
    return _carry_out(replace(request, config=config), folder, count_jobs(jobs))


@contextmanager
def _claimed(request: Request, folder: Path) -> Iterator[None]:
    """Within the block the folder holds this request, and no other process trains there."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"another process is training in {folder}") from None
    try:
        request.save(folder)
        yield
    finally:
        lock.release()


def _train_seed(request: Request, folder: Path, parent: int) -> None:
    exit_without(parent)
    with _claimed(request, folder):
        Trainer(request, folder, jobs=1).run()


def _carry_out(request: Request, folder: Path, jobs: int) -> Run:
    members, validation = request.members(folder), Validation(request, jobs)
    _log.info('Run folder: %s\nWatch it with: tensorboard --logdir "%s"', folder, folder)
    if split := request.draws.describe():
        _log.info("Split: %s", split)
    slow = list(validation.level_jobs.values())
    if request.config.compare:
        test = request.draws.first("test", request.config.draws)
        slow += [
            Task(request.scenario, test, each.suited_to(request.scenario)) for each in other_methods(request)
        ]
    try:
        with _claimed(request, folder):
            with solving_meanwhile(slow, jobs - len(members)):
                if request.seeds is None:
                    Trainer(request, folder, jobs).run()
                else:
                    Parallel(min(jobs, len(members)))(
                        delayed(_train_seed)(each, place, os.getpid()) for place, each in members.items()
                    )
            complete_curves(request, folder, validation)
            comparison, seed_table = (
                compare_run(request, folder, jobs) if request.config.compare else (None, None)
            )
    except KeyboardInterrupt:
        _log.warning('carry on with: farenv train %s --resume "%s"', request.config.algorithm, folder)
        raise
    return Run(folder=folder, comparison=comparison, seed_table=seed_table)
