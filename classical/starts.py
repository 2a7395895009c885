"""What every optimiser owes to its start: the result is no worse."""

from dataclasses import replace

from farenv.model.designs import Designs, design_shapes
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import score


def no_worse_than(scenario: Scenario, draws: Draws, start: Designs, designs: Designs) -> Designs:
    """`designs`, but with the start in each draw where that is feasible and `score` ranks it higher.

    A search judges designs by its own arithmetic, which at extreme SNR may round another way.
    The notes of `designs`, such as their times, stay; "infeasible" becomes "start kept".
    """
    before = score(scenario, draws, start)
    after = score(scenario, draws, designs)
    worse = before.feasible & (~after.feasible | (scenario.goal.sign * (before.value - after.value) > 0))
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
