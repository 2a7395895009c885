"""Starting and resuming runs."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from joblib import delayed

from agents.learning.models import checked_device
from farenv.documents import PathLike, check_target
from farenv.env.tracking.envs import warn_of_fast_users
from farenv.errors import InputError
from farenv.model.draws import Draws, check_seed
from farenv.model.loading import ScenarioLike, load_scenario
from farenv.parallel import count_jobs, worker_pool
from train.learning.baselines import job_of, solving_meanwhile
from train.learning.closing import compare_run, complete_curves, other_methods
from train.learning.config import TrainConfig
from train.learning.messages import lack_of_progress, opening_lines
from train.learning.resolving import report_unused, resolve
from train.learning.run_draws import RunDraws, split_draws
from train.learning.run_spec import CONFIG_FILE, RunSpec, read_spec
from train.learning.trainer import Trainer, learned_steps, stored_curve
from train.learning.validation import Validation
from train.studies.folders import new_folder
from train.studies.results import Study
from train.studies.tables import Table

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
    config, scenario, workers = config or TrainConfig(), load_scenario(scenario), count_jobs(jobs)
    if out is not None:
        if Path(out).is_dir() and any(Path(out).iterdir()):
            raise InputError(f"{out} is not empty; carry on with --resume, or choose another --out")
        check_target(Path(out, CONFIG_FILE), overwrite=False)
    checked_seeds = None if seeds is None else [check_seed(seed) for seed in seeds]
    if checked_seeds is not None and not 0 < len(set(checked_seeds)) == len(checked_seeds):
        raise InputError(f"the seeds must be distinct, and at least one: {checked_seeds}")
    if draws is not None:
        draws.check(scenario)
    run_draws = RunDraws(
        scenario, check_seed(config.eval_seed), None if draws is None else split_draws(draws, config.split)
    )
    checked_device(config.device)
    spec = RunSpec(config=resolve(config, run_draws), draws=run_draws, seeds=checked_seeds, command=command)
    report_unused(config, spec.config, scenario, has_seeds=seeds is not None)
    return _carry_out(spec, new_folder("runs", config.algorithm) if out is None else Path(out), workers)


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
    spec = read_spec(folder)
    config = spec.config
    if algorithm not in (None, config.algorithm):
        raise InputError(
            f"{folder} is a {config.algorithm} run; resume it with `farenv train {config.algorithm}`"
        )
    changes: dict[str, Any] = {"steps": steps, "evolve": evolve, "device": device}
    config = resolve(replace(config, **{k: v for k, v in changes.items() if v is not None}), spec.draws)
    checked_device(config.device)
    for place, member in spec.members(folder).items():
        if not (curve := stored_curve(member, place)):
            continue
        for what, done, total, asked in (
            ("steps", learned_steps(member, curve[-1]), config.steps or 0, steps),
            ("generations", int(curve[-1]["generations"]), config.evolve, evolve),
        ):
            if done > total:
                raise InputError(
                    f"{place} has already trained {done:,} {what}, more than {asked:,}; nothing was changed"
                )
    return _carry_out(replace(spec, config=config), folder, count_jobs(jobs))


@contextmanager
def _claimed(spec: RunSpec, folder: Path) -> Iterator[None]:
    """Within the block the folder holds this spec, and no other process trains there."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"another process is training in {folder}") from None
    try:
        spec.save(folder)
        yield
    finally:
        lock.release()


def _train_seed(spec: RunSpec, folder: Path) -> None:
    with _claimed(spec, folder):
        Trainer(spec, folder, jobs=1).run()


def _carry_out(spec: RunSpec, folder: Path, jobs: int) -> Run:
    members, validation = spec.members(folder), Validation(spec, jobs)
    _log.info("%s", opening_lines(spec))
    _log.info('Run folder: %s\nWatch it with: tensorboard --logdir "%s"', folder, folder)
    if split := spec.draws.describe():
        _log.info("Split: %s", split)
    if spec.task.tracks:
        warn_of_fast_users(spec.scenario)
    slow = list(validation.baseline_jobs.values())
    if spec.config.compare:
        test = spec.draws.first("test", spec.config.draws)
        slow += [job_of(spec, method, test) for method in other_methods(spec)]
    try:
        with _claimed(spec, folder):
            with solving_meanwhile(slow, jobs - len(members)):
                if spec.seeds is None:
                    Trainer(spec, folder, jobs).run()
                else:
                    worker_pool(min(jobs, len(members)), "list")(
                        delayed(_train_seed)(each, place) for place, each in members.items()
                    )
            complete_curves(spec, folder, validation)
            comparison, seed_table = compare_run(spec, folder, jobs) if spec.config.compare else (None, None)
    except KeyboardInterrupt:
        _log.warning('carry on with: farenv train %s --resume "%s"', spec.config.algorithm, folder)
        raise
    for place, member in members.items():
        if complaint := lack_of_progress(member, stored_curve(member, place)):
            _log.warning("%s", complaint)
    return Run(folder=folder, comparison=comparison, seed_table=seed_table)
