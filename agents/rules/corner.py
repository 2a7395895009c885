"""What `gradient` does when its estimate has wrong angles.

The estimate's phases are right at each region's corner (0, 0), and wrong in proportion to the distance from
it. So the rule first pulls the antennas toward that corner, with

    action = -pull · time_left^decay · (position - corner),

and then climbs with other weights. Both changes were tuned in one scenario, and fade out with the errors.
"""

from functools import cache
from pathlib import Path

import numpy as np

from agents.playing import Act
from farenv.documents import read_document
from farenv.env.layout import Layout
from farenv.model.arrays import Array
from farenv.model.parts import ANTENNA_FIELDS, design_parts
from farenv.model.scenario import Scenario

CHANGES_FILE = Path(__file__).parents[1] / "shipped" / "gradient-corner.json"
CHANGES_FORMAT = "gradient-corner"
# ν times the longest side of a region in wavelengths: where the changes set in, and where they are full.
_FADING = (0.3, 0.9)


def distrust(scenario: Scenario) -> float:
    """The share of the changes that the scenario's angle errors call for, from 0 to 1."""
    side_m = max(max(part.box_m) for part in design_parts(scenario) if part.name in ANTENNA_FIELDS)
    return float(np.interp(scenario.csi_angle_error_rad * side_m / scenario.wavelength_m, _FADING, (0, 1)))


@cache
def stored_changes() -> tuple[Array, Array]:
    """What is added to the weights, [GROUPS, WEIGHTS], and the (pull, decay) of each group, [GROUPS, 2]."""
    document = read_document(CHANGES_FILE, CHANGES_FORMAT)
    return np.array(document["weight_changes"]), np.array(document["pulls"])


def with_pull(act: Act, layout: Layout, pull: Array, decay: Array) -> Act:
    """`act` with the pull added. `pull` and `decay` are [n], or [B, n] with a row for each episode."""

    def pulled(observations: Array) -> Array:
        position, time_left = (
            observations[:, layout.observation[name]] for name in ("position", "time_left")
        )
        return np.asarray(act(observations) - pull * time_left**decay * (position - layout.corner))

    return pulled
