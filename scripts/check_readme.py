"""Remakes the README's figures: `python scripts/check_readme.py [PART ...]`.

Every "value ± interval" of the README is measured again. The script prints both, and exits with 1 if any
differ by more than the README's interval. Times depend on the machine, and are not checked.
"""

import argparse
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import wall_study

import farenv
import train
from train.methods import Settings
from train.methods.built_ins import built_in
from train.paper.data import ee_after
from train.paper.scope import PAPER_ROUNDS
from train.paper.verdicts import gain_percent
from train.studies.points import Point
from train.studies.statistics import Estimate, difference_of, mean_of, ratio_of

README = Path(__file__).parents[1] / "README.md"
FIGURE = re.compile(r"([+-]?\d+(?:\.\d+)?) ± (\d+(?:\.\d+)?)")
DRAWS = 256
MAIN_ROWS = ("ppo", "policy-full", "gradient", "paper", "sca", "fast", "fpa")


def _compare(methods: list, scenario: farenv.Scenario | str, draws: int = DRAWS) -> Point:
    return train.compare(methods, scenario, draws).points[0]


def main_job() -> Iterator[Estimate]:
    """The closing table of `python train/ppo.py`."""
    with tempfile.TemporaryDirectory() as folder:
        point = train.train(out=Path(folder) / "run").comparison.points[0]
    for name in MAIN_ROWS:
        yield mean_of(point.sample(name))
        if name != "sca":
            yield difference_of(point.sample(name), point.sample("sca"))


def links() -> Iterator[Estimate]:
    """The links without a relay, and the wall's loss at which the relay breaks even."""
    methods = ["fpa", "gradient", "fast"]
    for scenario in ("downlink", "uplink"):
        point = _compare(methods, scenario)
        yield from (mean_of(point.sample(name)) for name in methods)
    for gain_db in wall_study.GAINS.values():
        case = wall_study.measure(farenv.Scenario(reference_gain_db=gain_db))
        loss_db, low_db, high_db = wall_study.break_even_db(case)
        yield Estimate(loss_db, max(loss_db - low_db, high_db - loss_db))


def claims() -> Iterator[Estimate]:
    """The FAR's gains over the other relays, which get as much care as the FAR does."""
    relays = ("sris", "afr")
    climbed_once = [built_in(name, Settings(), restarts=False) for name in relays]
    own = _compare([built_in("paper", Settings(), max_rounds=PAPER_ROUNDS), *climbed_once], "default", 30)
    best = _compare(["fast", *relays], "default", 30)
    rows = [
        (ee_after(own.outcomes["paper"], 15), own),
        (own.sample("paper"), own),
        (best.sample("fast"), best),
    ]
    for ee, point in rows:
        yield from (gain_percent(ee, point.sample(name)) for name in relays)


def moving() -> Iterator[Estimate]:
    """The tracking policy over either way of holding still, at two speeds."""
    for speed in (0.3, 3):
        point = _compare(["hold", "fast", "policy"], farenv.load_scenario("moving", user_speed_m_per_s=speed))
        yield from (ratio_of(point.sample("policy"), point.sample(name)) for name in ("hold", "fast"))


def estimates() -> Iterator[Estimate]:
    """`robust` over `fast`, with errors in the angles."""
    point = _compare(["fast", "robust"], farenv.load_scenario("multipath", csi_angle_error_rad=0.3))
    yield ratio_of(point.sample("robust"), point.sample("fast"))


# Each part has the heading of a section, and gives that section's figures in the order of the text.
PARTS: dict[str, tuple[str, Callable[[], Iterator[Estimate]]]] = {
    "main": ("farenv", main_job),
    "links": ("Other links and objectives", links),
    "claims": ("The paper's claims", claims),
    "moving": ("Moving users", moving),
    "estimates": ("Estimated channels", estimates),
}


def stated_figures(text: str) -> dict[str, list[Estimate]]:
    """The figures of each section that has any, by its heading."""
    pieces = re.split(r"^#+ (.*)$", text, flags=re.MULTILINE)
    sections = {
        heading: FIGURE.findall(body) for heading, body in zip(pieces[1::2], pieces[2::2], strict=True)
    }
    return {
        heading: [Estimate(float(value), float(margin)) for value, margin in found]
        for heading, found in sections.items()
        if found
    }


def count_differences(stated: list[Estimate], measured: list[Estimate]) -> int:
    """Print both lists side by side, and count the figures that lie outside their stated interval."""
    if len(stated) != len(measured):
        sys.exit(f"the README has {len(stated)} figures here, but the script measures {len(measured)}")
    count = 0
    for old, new in zip(stated, measured, strict=True):
        agrees = abs(new.value - old.value) <= old.margin
        count += not agrees
        print(f"  README {old.text():>16}   measured {new.text():>16}   {'agrees' if agrees else 'DIFFERS'}")
    return count


def main() -> None:
    """Check the parts that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=list(PARTS), help=f"of {', '.join(PARTS)}; by default all"
    )
    parts = parser.parse_args().parts
    if set(parts) - PARTS.keys():
        parser.error(f"the parts are {', '.join(PARTS)}")
    stated, differences = stated_figures(README.read_text(encoding="utf-8")), 0
    for heading, measure in map(PARTS.get, parts):
        measured = list(measure())
        print(heading, flush=True)
        differences += count_differences(stated[heading], measured)
    print(f"{differences} figure(s) differ by more than their interval")
    sys.exit(1 if differences else 0)


if __name__ == "__main__":
    main()
