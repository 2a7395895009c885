"""The sentences below a study's table."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from classical.bound import looseness
from farenv.model.keys import KEYS
from farenv.model.relays import FAR
from train.studies.points import Point
from train.studies.rows import all_outcomes, paired_differences, ratio_at, without_seeds
from train.studies.statistics import difference_of, mean_of
from train.studies.tables import value_text

Label = Callable[[str], str]  # from a method's name to the one that a reader sees


def place_text(values: dict[str, Any]) -> str:
    """Such as "num_users=2, max_power_dbm=5"."""
    return ", ".join(f"{key}={value_text(value)}" for key, value in values.items())


def shown_values(point: Point) -> dict[str, Any]:
    """The varied keys' values, with the units in which they were typed."""
    typed = {key: f"{value_text(number)} {unit}" for key, (number, unit) in point.typed.items()}
    return point.values | typed


def _where(found: list[Point], points: list[Point]) -> str:
    places = list(map(shown_values, found))
    if len(found) == len(points):
        return ""
    if len(found) > 3:
        return f" (at {len(found)} of the {len(points)} points)"
    if len(places[0]) > 1:
        return f" (at {' and '.join(map(place_text, places))})"
    [key] = places[0]
    return f" (at {key}={', '.join(value_text(values[key]) for values in places)})"


def _once_each(remarks: list[tuple[str, Point]], points: list[Point]) -> list[str]:
    """Each remark once, with the points at which it holds unless it holds at all."""
    places: dict[str, list[Point]] = {}
    for remark, point in remarks:
        places.setdefault(remark, []).append(point)
    return [remark + _where(found, points) for remark, found in places.items()]


def how_means_are_taken(points: list[Point], is_paired: bool) -> str:
    """The first note: the draws, the intervals, and what an infeasible design counts as."""
    rules = []
    for quantity in {point.quantity.title: point.quantity for point in points}.values():
        if quantity.skips_infeasible:
            pairs = ", and a difference over those on which both methods are feasible" if is_paired else ""
            rules.append(f"The mean {quantity.label} is over a method's feasible draws only{pairs}.")
        else:
            rules.append(f"An infeasible design counts as {quantity.infeasible_value:g}.")
        if quantity.sign < 0:
            rules.append(f"A lower {quantity.label} is better.")
    if any(outcome.is_tracked for *_, outcome in all_outcomes(points)):
        rules = ["A block that misses a minimum rate is in outage, and counts no bits."]
    draws = len(points[0].bound_mbit_per_j)
    paired = "; differences and ratios are paired draw by draw" if is_paired else ""
    return f"Means over the same {draws} draws, ± their 95% interval{paired}. {' '.join(rules)}"


def ties(methods: list[str], points: list[Point], label: Label) -> Iterator[str]:
    """Which methods' paired difference has 0 in its interval."""
    tied = [
        (f"{label(first)} and {label(second)}", point)
        for point in points
        for first, second, difference in paired_differences(methods, point)
        if not difference.excludes_zero and not np.isnan(difference.value)
    ]
    if tied:
        yield f"Cannot be told apart on these draws: {'; '.join(_once_each(tied, points))}."


def gain_from_moving(methods: list[str], points: list[Point], label: Label) -> Iterator[str]:
    """What the best method gains over `fpa`. A gain over `fixed` would include that of power control."""
    if any(outcome.is_tracked for *_, outcome in all_outcomes(points)):
        return  # `fpa` keeps its powers of t = 0 there, and `hold` is the baseline
    point, quantity = points[0], points[0].quantity
    others = [name for name in without_seeds(methods, points) if name not in ("fixed", "fpa")]
    others = [name for name in others if name in point.outcomes and point.outcomes[name].relay == FAR]
    if others and "fixed" in methods and "fpa" not in methods:
        yield f"{label('fixed')} sends at full power; add fpa to see what moving the antennas alone gains."
    if len(points) > 1 or "fpa" not in point.outcomes:
        return
    gains = {name: difference_of(point.sample(name), point.sample("fpa")) for name in others}
    better = [name for name in others if quantity.sign * gains[name].value > 0]
    if not better:
        return
    best, ratio = max(better, key=lambda name: abs(gains[name].value)), None
    if quantity.has_ratios and mean_of(point.sample("fpa")).value > 0:
        ratio = ratio_at(point, best, "fpa")
    baseline = f"{label('fpa')}, whose antennas are fixed and whose powers are optimised"
    if ratio is not None:
        yield f"Gain from moving: {label(best)} has {ratio.text()} times the {quantity.label} of {baseline}."
    else:
        unit = "dB" if quantity.unit.startswith("dB") else quantity.unit
        gain = gains[best]._replace(value=abs(gains[best].value))
        yield f"Gain from moving: {label(best)} is {gain.text()} {unit} better than {baseline}."


def rewarded_failures(points: list[Point]) -> Iterator[str]:
    """A warning if some feasible design is worth less than what an infeasible one counts as."""
    if all(outcome.feasible.min() == 1 for *_, outcome in all_outcomes(points)):
        return
    if any(np.any(each.value < point.quantity.infeasible_value) for point, _, each in all_outcomes(points)):
        yield (
            "Some feasible designs score lower than an infeasible one counts, so failing raises a mean. "
            "Give the objective a lower infeasible_value, or math.nan to leave such draws out."
        )


def loose_bounds(points: list[Point]) -> list[str]:
    """Where the share of the bound says little."""
    remarks = [
        (f"The bound is loose here ({reason}), so the best possible design may lie well below it", point)
        for point in points
        if not np.isnan(point.bound_mbit_per_j).any() and (reason := looseness(point.scenario))
    ]
    return [f"{remark}." for remark in _once_each(remarks, points)]


def _caveats(points: list[Point], label: Label) -> Iterator[str]:
    """A method's caveat once: in a sweep its numbers change from point to point."""
    found: dict[str, list[tuple[str, Point]]] = {}
    for point, name, outcome in all_outcomes(points):
        if outcome.caveat and not outcome.group:
            found.setdefault(name, []).append((outcome.caveat.rstrip("."), point))
    for name, remarks in found.items():
        texts, places = [text for text, _ in remarks], [point for _, point in remarks]
        if len(set(texts)) == 1:
            yield f"{label(name)}: {texts[0]}{_where(places, points)}."
        else:
            count = (
                f"all {len(points)}" if len(places) == len(points) else f"{len(places)} of the {len(points)}"
            )
            first = f"{texts[0]}{_where(places[:1], points)}"
            yield f"{label(name)}: {first}. A warning of this kind holds at {count} points of the sweep."


def _description(point: Point, name: str, points: list[Point]) -> str:
    """How a method was made and played, without a varied setting, which the rows show anyway."""
    parts = point.outcomes[name].description.rstrip(".").split("; ")
    if point.values.keys() - KEYS.keys():
        others = [each.outcomes[name].description for each in points if name in each.outcomes]
        parts = [part for part in parts if all(part in other for other in others)]
    return "; ".join(parts)


def about_methods(points: list[Point], label: Label) -> Iterator[str]:
    """Failures, how each method was made and played, and its caveats."""
    remarks = [(f"{label(name)} failed: {error}", p) for p in points for name, error in p.errors.items()]
    for point, name, outcome in all_outcomes(points):
        said = []
        if outcome.value_by_seed is not None and (seeds := len(outcome.value_by_seed)) > 1:
            said.append(f"the mean of {seeds} seeds, with intervals that cover seeds as well as draws")
            if point.quantity.skips_infeasible:
                said[-1] += "; a draw counts if it is feasible under every seed"
        if not outcome.group and (description := _description(point, name, points)):
            said.append(description)
        if outcome.solver_failures:
            said.append(f"a solver failed in {outcome.solver_failures} draw(s); the last good design counts")
        remarks += [(f"{label(name)}: {text}", point) for text in said]
    yield from (f"{remark}." for remark in _once_each(remarks, points))
    yield from _caveats(points, label)
    if any(point.scenario.has_csi_errors for point in points):
        yield "Methods see an estimate of the channel, and are scored on the true one."
