"""The decision: where everything stands, what the powers are, and which beamformers the BS uses."""

import time
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from farenv.errors import InputError, whole_number
from farenv.model.arrays import ABSENT, Array, Batch, Shapes
from farenv.model.loading import ScenarioLike, load_scenario
from farenv.model.parts import ANTENNA_FIELDS, design_parts
from farenv.model.parts import ORIGIN_FIELDS as ORIGIN_FIELDS
from farenv.model.relays import FAR, describe_relay
from farenv.model.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Designs(Batch):
    """One design for each of D draws: everything that is decided. `designs[i]` is a batch of one.

    Antennas are (x, z) offsets within their region, from its corner. The relay's fields are None on a
    link without one. No score depends on the last three fields, which are a solver's notes.

    Attributes:
        relay_in_origin_m: o_u, the (x, z) of FAR-U's region on the wall, [D, 2].
        relay_out_origin_m: o_b, the same of FAR-B, [D, 2].
        user_antennas_m: T, one antenna for each user, [D, K, 2].
        relay_in_antennas_m: U, [D, Mu, 2].
        relay_out_antennas_m: B, [D, Mb, 2].
        bs_antennas_m: R, [D, N, 2].
        power_w: p, the transmit power of each user, or on the downlink for each user, [D, K].
        combiners: Ω, a column for each user, complex [D, N, K]. `with_mmse` sets the best.
        precoders: W, which takes the place of `combiners` on the downlink, complex [D, N, K].
        relay: "far", or the baseline that sits in the wall.
        relay_gains: The diagonal of a baseline's Θ, complex [D, min(Mu, Mb)].
        seconds: The time that each design took, [D].
        history_mbit_per_j: For each design, the EE after each of the solver's rounds.
        status: For each design, how the solver ended.
    """

    relay_in_origin_m: Array = ABSENT
    relay_out_origin_m: Array = ABSENT
    user_antennas_m: Array = ABSENT
    relay_in_antennas_m: Array = ABSENT
    relay_out_antennas_m: Array = ABSENT
    bs_antennas_m: Array = ABSENT
    power_w: Array = ABSENT
    combiners: Array = ABSENT
    precoders: Array = field(default=ABSENT, kw_only=True)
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
        """A picture of one design: any wall, the powers, and the antennas in their regions.

        Args:
            scenario: Adds the outlines of the wall and the regions, and the least spacing.
            index: Which of the D designs.

        Returns:
            A pyplot figure, to show or save.
        """
        from farenv.model.plotting import plot_design

        row = whole_number("index", index, -len(self), len(self) - 1)
        design = {name: values[row] for name, values in self._per_draw().items()}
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
        shapes = design_shapes(scenario, self.relay)
        for name in (*ORIGIN_FIELDS, *ANTENNA_FIELDS, "combiners", "precoders"):
            if name not in shapes and getattr(self, name) is not None:
                raise InputError(f"these designs have {name}, which link = {scenario.link!r} does not take")
        self._check_arrays(shapes, count)


def design_shapes(scenario: Scenario, relay: str = FAR) -> Shapes:
    """The shape of each field of one design."""
    shapes = {part.name: part.shape for part in design_parts(scenario)}
    shapes["power_w"] = (scenario.num_users,)
    shapes[scenario.link_kind.beamformer_field] = (scenario.num_bs_antennas, scenario.num_users)
    if relay != FAR:
        shapes["relay_gains"] = (min(scenario.num_relay_in_antennas, scenario.num_relay_out_antennas),)
    return shapes


def designs_with(scenario: Scenario, positions_m: dict[str, Array], power_w: Array) -> Designs:
    """Designs with these positions, by field, and powers [D, K]. Their beamformers are zero."""
    beamformers = np.zeros((len(power_w), scenario.num_bs_antennas, scenario.num_users), complex)
    fields: dict[str, Any] = positions_m | {scenario.link_kind.beamformer_field: beamformers}
    return Designs(power_w=power_w, **fields)
