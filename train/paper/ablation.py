"""What each group of variables contributes to the FAR's EE."""

from train.paper.data import Studies
from train.paper.experiments import READINGS, VARIABLE_GROUPS, Part
from train.studies.statistics import mean_of
from train.studies.tables import Table


def ablation_table(studies: Studies) -> Table:
    """For each group of variables, what it gains alone and what is lost without it."""
    header, rows, notes = ["variables"], [[group] for group in VARIABLE_GROUPS], []
    for reading in READINGS:
        point = studies[Part("ablation", reading)].points[0]
        if point.errors:
            continue
        ee = {name: outcome.ee_mbit_per_j for name, outcome in point.outcomes.items()}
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
