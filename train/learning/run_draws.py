"""A run's training, validation and test draws: sampled from separate streams, or parts of a given set."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from farenv.errors import InputError
from farenv.files.batches import load_draws, save_draws
from farenv.model.draws import Draws, draw_from, sample_draws
from farenv.model.scenario import Scenario

STREAMS = ("training", "validation", "test")
_FOLDER = "draws"


def split_draws(draws: Draws, split: str) -> dict[str, Draws]:
    """Consecutive parts in the proportions of `split`, such as "70,15,15".

    They are not shuffled: neighbours in a ray-traced set are alike, and would leak into the test.
    """
    if not re.fullmatch(r"\d+(\.\d+)?([,:/]\d+(\.\d+)?){2}", text := str(split).replace(" ", "")):
        raise InputError(f"split must be three shares, such as 70,15,15, not {split!r}")
    shares = np.cumsum([0, *map(float, re.split("[,:/]", text))])
    ends = np.rint(len(draws) * shares / (shares[-1] or 1)).astype(int)
    for stream, count in zip(STREAMS, np.diff(ends), strict=True):
        if count == 0:
            raise InputError(f"the split {split} of {len(draws)} draw(s) leaves none for {stream}")
    return {stream: draws[first:end] for stream, first, end in zip(STREAMS, ends, ends[1:], strict=False)}


@dataclass(frozen=True)
class RunDraws:
    """The draws of a run in `scenario`: the `given` parts, or else those of `eval_seed`."""

    scenario: Scenario
    eval_seed: int
    given: dict[str, Draws] | None = None

    def first(self, stream: str, count: int) -> Draws:
        """The first `count` draws of a stream, or all of a given part that has fewer."""
        if self.given is not None:
            return self.given[stream][:count]
        return sample_draws(
            self.scenario, count, 0 if stream == "training" else self.eval_seed, stream=stream
        )

    def source(self, scenario: Scenario, rng: np.random.Generator, count: int) -> tuple[Draws, None]:
        """Draws for training episodes, as a `DrawSource`."""
        if self.given is None:
            return draw_from(scenario, [rng] * count), None
        return self.given["training"][rng.integers(len(self.given["training"]), size=count)], None

    def describe(self) -> str | None:
        """The split of given draws, in one line."""
        if self.given is None:
            return None
        training, validation, test = (len(self.given[stream]) for stream in STREAMS)
        return (
            f"of {training + validation + test:,} given draws the first {training:,} train, "
            f"the next {validation:,} validate and the last {test:,} test"
        )

    def save(self, folder: Path) -> None:
        """Keep given draws in the run folder, which so resumes without their file."""
        for stream, draws in (self.given or {}).items():
            if not (path := folder / _FOLDER / f"{stream}.npz").exists():
                save_draws(path, self.scenario, draws)


def stored_parts(folder: Path) -> dict[str, Draws]:
    """The given draws that a run folder keeps."""
    return {stream: load_draws(folder / _FOLDER / f"{stream}.npz")[1] for stream in STREAMS}
