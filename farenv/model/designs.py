"""The decision: where everything stands, how loud users are, and how the BS listens."""

import time
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from farenv.errors import InputError, whole_number
from farenv.model.arrays import Array, Batch, Shapes
from farenv.model.loading import ScenarioLike, load_scenario
from farenv.model.relays import FAR, describe_relay
from farenv.model.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ORIGIN_FIELDS = ("relay_in_origin_m", "relay_out_origin_m")
ANTENNA_FIELDS = ("user_antennas_m", "relay_in_antennas_m", "relay_out_antennas_m", "bs_antennas_m")


@dataclass(frozen=True, eq=False, repr=False)
class Designs(Batch):
    """One design for each of D draws: everything that is decided. `designs[i]` is a batch of one.

    Antennas are (x, z) offsets within their region, in [0, C]². No score depends on the last three
    fields, which are a solver's notes.

    Attributes:
        relay_in_origin_m: o_u, the (x, z) of FAR-U's region on the wall, [D, 2].
        relay_out_origin_m: o_b, the same of FAR-B, [D, 2].
        user_antennas_m: T, one antenna for each user, [D, K, 2].
        relay_in_antennas_m: U, [D, Mu, 2].
        relay_out_antennas_m: B, [D, Mb, 2].
        bs_antennas_m: R, [D, N, 2].
        power_w: p, the users' transmit powers, [D, K].
        combiners: Ω, a column for each user, complex [D, N, K]. `with_mmse` sets the best.
        relay: "far", or the baseline that sits in the wall.
        relay_gains: The diagonal of a baseline's Θ, complex [D, min(Mu, Mb)].
        seconds: The time that each design took, [D].
        history_mbit_per_j: For each design, the EE after each of the solver's rounds.
        status: For each design, how the solver ended.
    """

    relay_in_origin_m: Array
    relay_out_origin_m: Array
    user_antennas_m: Array
    relay_in_antennas_m: Array
    relay_out_antennas_m: Array
    bs_antennas_m: Array
    power_w: Array
    combiners: Array
    relay: str = field(default=FAR, kw_only=True)
    relay_gains: Array | None = field(default=None, kw_only=True)
    seconds: Array | None = field(default=None, kw_only=True)
    history_mbit_per_j: tuple[Array, ...] | None = field(default=None, kw_only=True)
    status: tuple[str, ...] | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        sizes = zip(("K", "Mu", "Mb", "N"), ANTENNA_FIELDS, strict=True)
        summary = self._summary(**{symbol: (name, 1) for symbol, name in sizes})
        return summary if self.relay == FAR else f"{summary[:-1]} relay={self.relay}>"

    def plot(self, scenario: ScenarioLike | None = None, index: int = 0) -> "Figure":
        """A picture of one design: the wall, the users' powers, and the antennas in their regions.

        Args:
            scenario: Adds the outlines of the wall and the regions, and the least spacing.
            index: Which of the D designs.

        Returns:
            A pyplot figure, to show or save.
        """
        from farenv.model.plotting import plot_design

        row = whole_number("index", index, -len(self), len(self) - 1)
        design = {name: getattr(self, name)[row] for name in (*ORIGIN_FIELDS, *ANTENNA_FIELDS, "power_w")}
        return plot_design(design, None if scenario is None else load_scenario(scenario))

    def timed(self, began: float) -> "Designs":
        """A copy whose `seconds` share out the time that the batch took.

        Args:
            began: The value of `time.perf_counter()` when work on the batch began.
        """
        return replace(self, seconds=np.full(len(self), (time.perf_counter() - began) / len(self)))

    def check(self, scenario: ScenarioLike, count: int) -> None:
        """Raise InputError unless these designs are finite and of the right shapes. `score` judges limits.

        Args:
            scenario: Gives K, Mu, Mb and N.
            count: D, the number of draws that they are for.
        """
        scenario = load_scenario(scenario)
        describe_relay(scenario, self.relay)
        if len(self) != count:
            raise InputError(f"there are {len(self)} design(s) for {count} draw(s)")
        self._check_arrays(design_shapes(scenario, self.relay), count)


def design_shapes(scenario: Scenario, relay: str = FAR) -> Shapes:
    """The shape of each field of one design."""
    users, relay_in, relay_out, bs = scenario.sizes
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(ORIGIN_FIELDS, (2,))
    shapes |= {name: (size, 2) for name, size in zip(ANTENNA_FIELDS, scenario.sizes, strict=True)}
    shapes |= {"power_w": (users,), "combiners": (bs, users)}
    if relay != FAR:
        shapes["relay_gains"] = (min(relay_in, relay_out),)
    return shapes
