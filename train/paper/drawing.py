"""The paper's figures, from stored results."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from farenv.model.relays import RELAYS
from train.paper.data import Results, Studies, optimisers, round_curves
from train.paper.experiments import EXPERIMENTS, READINGS, Part
from train.studies.plots import Curve, draw_band, sweep_figure
from train.studies.statistics import mean_of
from train.studies.style import EE_LABEL, PAGE_IN, add_legend, case_style, line_style, literal, method_styles

READING_TITLES = dict(zip(READINGS, ("BS noise -174 dBm/Hz", "BS noise -174 dBm in band"), strict=True))
_BASELINE_LABELS = dict(zip(RELAYS[1:], ("SRIS", "passive SRIS", "AFR", "amplifying AFR"), strict=True))
_IN_ROUNDS = ("paper", "sca")
_MARKED_ROUNDS = (0, 1, 3, 10, 30, 100, 300, 1000)


def _case(values: dict[str, Any]) -> str:
    minimum = f", {values['min_rate_bps'] / 1e6:g} Mbit/s" if "min_rate_bps" in values else ""
    return f"K = {values['num_users']}{minimum}"


def _curves(
    studies: Studies, reading: str, name: str, cases: list[dict[str, float]], labels: Mapping[str, str]
) -> list[Curve]:
    """Each method's curve for each case. Of the baselines, only those with restarts are drawn."""
    experiment, curves = EXPERIMENTS[name], []
    sources: dict[str, Results] = {}
    for results in reversed(optimisers(studies, reading)):
        sources |= {m: results for m in results.study(name).methods if not (results.by_paper and m in RELAYS)}
    for method, style in method_styles(sources).items():
        for number, case in enumerate(cases):
            points = [point for point in sources[method].points(name, **case) if method in point.outcomes]
            if not points:
                continue
            relay = labels.get(method) or _BASELINE_LABELS.get(method, f"FAR ({method})")
            curve = Curve(
                label=relay if experiment.baselines else f"{labels.get(method, method)}, {_case(case)}",
                method=method,
                xs=[experiment.x_of(point.scenario) for point in points],
                points=points,
                style=case_style(style, number, len(cases)) if len(cases) > 1 else style,
            )
            curves.append(curve)
    return curves


def experiment_figure(studies: Studies, name: str, labels: Mapping[str, str]) -> Figure:
    """A sweep, with a panel for each reading of the BS noise or, if that is swept, for each K."""
    experiment = EXPERIMENTS[name]
    if len(experiment.readings) > 1:
        panels = {
            READING_TITLES[r]: _curves(studies, r, name, list(experiment.curves), labels) for r in READINGS
        }
    else:
        panels = {
            _case(case): _curves(studies, READINGS[0], name, [case], labels) for case in experiment.curves
        }
    return sweep_figure(panels, experiment.x_label)


def convergence_figure(studies: Studies, labels: Mapping[str, str]) -> Figure:
    """EE after each round of `paper` and `sca`, under both readings."""
    figure = Figure(figsize=(PAGE_IN, 5.0), layout="constrained")
    for reading, row in zip(READINGS, figure.subplots(2, 2, sharey="row"), strict=True):
        for method, axes in zip(_IN_ROUNDS, row, strict=True):
            points = studies[Part("convergence", reading)].points
            found = [(n, p, p.outcomes[method]) for n, p in enumerate(points) if method in p.outcomes]
            for number, point, outcome in found:
                curves = round_curves(outcome)
                style = line_style(number) | {"markevery": [n for n in _MARKED_ROUNDS if n < len(curves)]}
                draw_band(axes, range(len(curves)), list(curves), _case(point.values), style)
            status = [each for _, _, outcome in found for each in outcome.status]
            ending = f"\n{status.count('round limit')} of {len(status)} runs cut off" if status else ""
            title = f"{literal(labels.get(method, method))}, {READING_TITLES[reading]}{ending}"
            axes.set(title=title, xlabel="round of Algorithm 4")
            axes.set_xscale("symlog", linthresh=1, linscale=0.3)
            ticks = [n for n in _MARKED_ROUNDS if n <= axes.dataLim.x1]
            axes.set_xticks(ticks, map(str, ticks))
            axes.set_xlim(-0.2, 1.2 * max(axes.dataLim.x1, 1))
        row[0].set_ylabel(EE_LABEL)
    add_legend(figure, 3)
    return figure


def convergence_rows(studies: Studies) -> list[dict[str, Any]]:
    """The numbers behind `convergence_figure`."""
    return [
        {"reading": reading, **point.values, "method": method, "round": number, "draws": len(values)}
        | dict(zip(("ee_mbit_per_j", "ee_margin_mbit_per_j"), mean_of(values), strict=True))
        | {"feasible_share": float(outcome.feasible.mean())}
        for reading in READINGS
        for point in studies[Part("convergence", reading)].points
        for method, outcome in point.outcomes.items()
        if method in _IN_ROUNDS
        for number, values in enumerate(round_curves(outcome))
    ]
