"""The paper's figures, and the ablation's table, from stored results."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from farenv.model.relays import RELAYS
from train.paper.data import Results, Studies, round_curves
from train.paper.experiments import CONVERGENCE_METHODS, EXPERIMENTS, READINGS, VARIABLE_GROUPS
from train.studies.plots import EE_LABEL, Curve, add_legend, draw_band, line_style, sweep_figure
from train.studies.statistics import mean_of
from train.studies.tables import Table

READING_TITLES = dict(zip(READINGS, ("BS noise -174 dBm/Hz", "BS noise -174 dBm in band"), strict=True))
_BASELINE_LABELS = dict(zip(RELAYS[1:], ("SRIS", "passive SRIS", "AFR", "amplifying AFR"), strict=True))


def _case(values: dict[str, Any]) -> str:
    floor = f", {values['min_rate_bps'] / 1e6:g} Mbit/s" if "min_rate_bps" in values else ""
    return f"K = {values['num_users']}{floor}"


def _curves(results: Results, name: str, cases: list[dict[str, float]]) -> list[Curve]:
    experiment, curves = EXPERIMENTS[name], []
    for number, case in enumerate(cases):
        for place, method in enumerate(results.study(name).methods):
            points = [point for point in results.points(name, **case) if method in point.outcomes]
            label = _BASELINE_LABELS.get(method, f"FAR ({method})")
            xs, outcomes = [experiment.x_of(p.scenario) for p in points], [p.outcomes[method] for p in points]
            if points and experiment.baselines:
                curves.append(Curve(label, xs, outcomes, place, int(method in _BASELINE_LABELS)))
            elif points:
                curves.append(Curve(f"{_case(case)}, {method}", xs, outcomes, number, place))
    return curves


def experiment_figure(studies: Studies, name: str) -> Figure:
    """A sweep, with a panel for each reading of the BS noise or, if that is swept, for each K."""
    experiment = EXPERIMENTS[name]
    if len(experiment.readings) > 1:
        panels = {
            READING_TITLES[r]: _curves(Results(studies, r), name, list(experiment.curves)) for r in READINGS
        }
    else:
        panels = {
            _case(case): _curves(Results(studies, READINGS[0]), name, [case]) for case in experiment.curves
        }
    return sweep_figure(panels, experiment.x_label)


def convergence_figure(studies: Studies) -> Figure:
    """EE after each round of `paper` and `sca`, under both readings."""
    figure = Figure(figsize=(7.16, 5.4), layout="constrained")
    for reading, row in zip(READINGS, figure.subplots(2, 2, sharey="row"), strict=True):
        for method, axes in zip(CONVERGENCE_METHODS, row, strict=True):
            for number, point in enumerate(studies["convergence", reading].points):
                if method in point.outcomes:
                    curves = round_curves(point.outcomes[method])
                    draw_band(axes, range(len(curves)), list(curves), _case(point.values), line_style(number))
            axes.set(title=f"{method}, {READING_TITLES[reading]}", xlabel="round of Algorithm 4")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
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
        for point in studies["convergence", reading].points
        for method, outcome in point.outcomes.items()
        for number, values in enumerate(round_curves(outcome))
    ]


def ablation_table(studies: Studies) -> Table:
    """For each group of variables, what it gains alone and what is lost without it."""
    rows, notes = [[group] for group in VARIABLE_GROUPS], []
    header = ["variables"]
    for reading in READINGS:
        ee = {
            name: outcome.ee_mbit_per_j
            for name, outcome in studies["ablation", reading].points[0].outcomes.items()
        }
        if studies["ablation", reading].points[0].errors:
            continue
        header += [f"{reading}: gain alone", f"{reading}: loss without"]
        for row in rows:
            row += [
                mean_of(ee[f"only {row[0]}"] - ee["nothing"]).text(),
                mean_of(ee["everything"] - ee[f"without {row[0]}"]).text(),
            ]
        notes.append(
            f"{reading}: {ee['nothing'].mean():.2f} Mbit/J at the common start, "
            f"{ee['everything'].mean():.2f} with all variables."
        )
    return Table(header, rows, 1, ("Paired differences in Mbit/J, by `fast` with MMSE combiners.", *notes))
