"""The decision: where everything stands, how loud users are, and how the BS listens."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from farenv.errors import InputError
from farenv.model.arrays import Array, Batch, Shapes
from farenv.model.relays import FAR, describe_relay
from farenv.model.scenario import Scenario

ORIGIN_FIELDS = ("relay_in_origin_m", "relay_out_origin_m")
ANTENNA_FIELDS = ("user_antennas_m", "relay_in_antennas_m", "relay_out_antennas_m", "bs_antennas_m")


@dataclass(frozen=True, eq=False)
class Designs(Batch):
    """One design for each of D draws. Antennas are (x, z) offsets within their region."""

    relay_in_origin_m: Array  # [D, 2]
    relay_out_origin_m: Array  # [D, 2]
    user_antennas_m: Array  # [D, K, 2]
    relay_in_antennas_m: Array  # [D, Mu, 2]
    relay_out_antennas_m: Array  # [D, Mb, 2]
    bs_antennas_m: Array  # [D, N, 2]
    power_w: Array  # [D, K]
    combiners: Array  # complex [D, N, K]
    relay: str = field(default=FAR, kw_only=True)
    relay_gains: Array | None = field(default=None, kw_only=True)  # baselines: [D, min(Mu, Mb)]
    # A solver's notes. No score depends on them.
    seconds: Array | None = field(default=None, kw_only=True)  # [D]
    history_mbit_per_j: tuple[Array, ...] | None = field(default=None, kw_only=True)
    status: tuple[str, ...] | None = field(default=None, kw_only=True)

    def timed(self, began: float) -> "Designs":
        """A copy that shares out the time since `began`, a value of `time.perf_counter`."""
        return replace(self, seconds=np.full(len(self), (time.perf_counter() - began) / len(self)))

    def check(self, scenario: Scenario, count: int) -> None:
        """Raise InputError unless these are `count` finite designs of the scenario's sizes."""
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
