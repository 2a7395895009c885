"""What every optimiser owes to its start: held fields stay there, and the result is no worse."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from farenv.errors import unknown
from farenv.kernel.packing import variable_slices
from farenv.model.arrays import Array
from farenv.model.designs import Designs, design_shapes
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import score


def held_entries(scenario: Scenario, held: Collection[str]) -> Array:
    """Which entries [n] of the design vector belong to the design fields named in `held`."""
    where = variable_slices(scenario)
    mask = np.zeros(where["power_w"].stop, bool)
    for name in [held] if isinstance(held, str) else held:
        if name not in where:
            raise unknown("design field", name, where)
        mask[where[name]] = True
    return mask


def no_worse_than(scenario: Scenario, draws: Draws, start: Designs, designs: Designs) -> Designs:
    """`designs`, but with the start in each draw where that is feasible and `score` ranks it higher.

    A search judges designs by its own arithmetic, which at extreme SNR may round another way.
    The notes of `designs`, such as their times, stay; "infeasible" becomes "start kept".
    """
    before, after = (score(scenario, draws, each) for each in (start, designs))
    worse = before.feasible & (~after.feasible | (before.ee_mbit_per_j > after.ee_mbit_per_j))
    if not worse.any():
        return designs
    fields = {name: getattr(designs, name).copy() for name in design_shapes(scenario, designs.relay)}
    for name, values in fields.items():
        values[worse] = getattr(start, name)[worse]
    status = designs.status and tuple(
        "start kept" if kept and each == "infeasible" else each
        for kept, each in zip(worse, designs.status, strict=True)
    )
    return replace(designs, **fields, status=status)
