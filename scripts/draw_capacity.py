"""Draws docs/images/capacity.png: the code of the guide to objectives, beside Ma, Zhu and Zhang's points."""

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from train.studies.statistics import mean_of
from train.studies.style import PAGE_IN, add_legend, line_style, styled

ROOT = Path(__file__).resolve().parents[1]
DRAWS, FIXED_DRAWS = 256, 20_000
FIGURES = {"5a": -15, "6a": 25}  # and their SNR in dB
SCHEMES = ("both ends move", "receiver moves", "fixed")


def guides_function() -> Callable[..., Any]:
    """`capacities`, from the very code that the guide shows."""
    page = (ROOT / "docs" / "guides" / "objective.md").read_text(encoding="utf-8")
    namespace: dict[str, Any] = {"__name__": "capacity"}
    exec(re.findall(r"```python\n(# capacity\.py\n.*?)```", page, re.DOTALL)[0], namespace)
    return namespace["capacities"]


def published(figure: str, scheme: str) -> dict[float, float]:
    """Their capacity in bit/s/Hz at each region size in wavelengths."""
    with (ROOT / "tests" / "data" / "reference" / "ma-zhu-zhang.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if (row["figure"], row["scheme"]) == (figure, scheme)]
    return {float(row["region_wavelengths"]): float(row["capacity_bps_per_hz"]) for row in rows}


def main() -> None:
    """Compute and print every point, and draw them."""
    capacities = guides_function()
    figure = Figure(figsize=(PAGE_IN, 3.3), layout="constrained")
    for axes, (name, snr_db) in zip(figure.subplots(1, 2), FIGURES.items(), strict=True):
        for colour, scheme in enumerate(SCHEMES):
            theirs = published(name, scheme)
            if scheme == "fixed":  # the region plays no part
                means = [mean_of(capacities(scheme, snr_db, 3, FIXED_DRAWS))] * len(theirs)
            else:
                means = [mean_of(capacities(scheme, snr_db, size, DRAWS)) for size in theirs]
            for (size, their_value), mean in zip(theirs.items(), means, strict=True):
                print(
                    f"{name}, {scheme}, {size:g}: {mean.value:.3f} ± {mean.margin:.3f}, theirs {their_value}"
                )
            line_colour = line_style(colour)["color"]
            axes.plot(list(theirs), [mean.value for mean in means], color=line_colour, label=scheme)
            low, high = ([mean.value + sign * mean.margin for mean in means] for sign in (-1, 1))
            axes.fill_between(list(theirs), low, high, color=line_colour, alpha=0.15, linewidth=0)
            points = list(theirs), list(theirs.values())
            axes.plot(*points, "o", color=line_colour, markerfacecolor="white", label=f"{scheme}, published")
        axes.set(xlabel="side of a region (wavelengths)", ylabel="capacity (bit/s/Hz)")
        axes.set_title(f"SNR {snr_db} dB (their Figure {name})")
    add_legend(figure, 3)
    figure.savefig(ROOT / "docs" / "images" / "capacity.png", dpi=150)


if __name__ == "__main__":
    with styled():
        main()
