"""`farenv bench`: all measurements in one run, and their report."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from farenv import InputError, Scenario
from farenv.documents import PathLike
from farenv.errors import unknown
from farenv.model.draws import check_seed
from farenv.parallel import count_jobs
from train.bench.options import BenchOptions
from train.bench.quality import measure_power_control, measure_quality
from train.bench.races import race_peers, race_starts
from train.bench.speed import measure_env, measure_paths, measure_scaling
from train.studies.folders import claim_folder
from train.studies.provenance import provenance
from train.studies.report import Section, write_figure, write_page, write_table
from train.studies.style import styled

PARTS = {
    "power": ("Power control against global optima", measure_power_control),
    "quality": ("Beside the best known designs", measure_quality),
    "peers": ("EE against time", race_peers),
    "starts": ("Starting from one another", race_starts),
    "env": ("Environment speed", measure_env),
    "scaling": ("Time and memory against size", measure_scaling),
    "paths": ("Time against the number of paths", measure_paths),
}
_CHECKOUT_REFERENCE = Path(__file__).parents[2] / "tests" / "data" / "reference"
_log = logging.getLogger(__name__)


def _chosen_parts(options: BenchOptions, parts: Sequence[str] | None) -> list[str]:
    for name in set(parts or ()) - PARTS.keys():
        raise unknown("part", name, PARTS)
    chosen = list(parts or PARTS)
    for name, path, flag in (
        ("quality", options.reference, "--reference"),
        ("power", options.power_optima, "--power-optima"),
    ):
        if path is not None and not Path(path).exists():
            raise InputError(f"{flag}: {path} does not exist")
        if name in chosen and path is None:
            if parts:
                raise InputError(f"the part {name!r} needs {flag}")
            _log.info("Leaving out the part %r, which needs %s.", name, flag)
            chosen.remove(name)
    return chosen


def run_suite(
    options: BenchOptions, parts: Sequence[str] | None, out: PathLike, command: str
) -> Iterator[Section]:
    """Run the parts in turn. Each one's files, and the report so far, are written as it ends."""
    if options.reference is None and _CHECKOUT_REFERENCE.is_dir():
        options = replace(options, reference=str(_CHECKOUT_REFERENCE))
    options = replace(options, seed=check_seed(options.seed), jobs=count_jobs(options.jobs))
    chosen, sections = _chosen_parts(options, parts), []
    out = claim_folder(out, None)
    for name in chosen:
        title, measure = PARTS[name]
        with styled(), threadpool_limits(1):
            table, rows, figure = measure(options)
            sections.append(Section(title, table, write_figure(out, name, figure) if figure else None))
        write_table(out, name, table, rows)
        write_page(out, "Benchmarks", sections, Scenario(), provenance(command, seed=options.seed))
        yield sections[-1]
