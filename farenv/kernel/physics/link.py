"""A scenario and its draws as the kernel reads them, and the memory that it works in."""

import math
from typing import Any

import numpy as np

from farenv.kernel.lanes.compiling import record
from farenv.kernel.lanes.records import Blocks, Record
from farenv.kernel.lanes.values import Matrix, Real, Reals
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.packing import variable_slices
from farenv.model.paths import bs_hop, user_hop
from farenv.model.relays import FAR, describe_relay
from farenv.model.scenario import Scenario

_KEPT_PHASORS = 2**16  # beyond this, a hop's phasors are computed twice instead of stored


@record
class Paths(Record):
    """A `farenv.model.paths.Hop`, with wave vectors in turns per metre as x + jz."""

    gains: Matrix  # [groups, paths]
    departures: Matrix
    arrivals: Matrix
    frozen: Matrix  # [receivers, senders]


@record
class Link(Record):
    """One draw in each lane. The `_at` fields say where a part of the design vector x begins."""

    users: int
    relay_in: int
    relay_out: int
    bs: int
    in_at: int
    out_at: int
    bs_at: int
    power_at: int
    phase_at: int
    diagonal: int  # the entries of a baseline relay's Θ; 0 for the FAR
    wall_turns_per_m: float
    wall_width_m: float
    wall_distance_m: float
    exponent: float
    min_spacing_m: float
    relay_noise_w: float
    circuit_power_w: float
    max_relay_power_w: float
    max_power_w: Reals  # [K]
    min_sinr: Reals
    min_rate: Reals  # nat/s/Hz
    user_x_m: Reals
    user_depth_m: Reals
    user_strength_w: Reals  # Pmax_k β_k at 1 m
    bs_strength_per_w: Real  # β0 / σr² at 1 m
    user_paths: Paths
    bs_paths: Paths


@record
class HopWork(Record):
    """A hop's matrix, its factors, and the derivative by it."""

    amplitudes: Reals  # [senders], by which each column is scaled
    sent: Matrix  # [senders, paths]: amplitude · gain · conj(ρ(sender))
    seen: Matrix  # [paths of all groups or of one, receivers]: ρ(receiver)
    matrix: Matrix
    by_matrix: Matrix


@record
class Work(Record):
    """Intermediate values. `by_X` is the derivative of an objective J by X: dJ = 2 Re tr(by_X^H dX)."""

    user: HopWork  # G, whose columns are √(p_k β_k) h_k
    bs: HopWork  # √β0 H0 / σr
    wall: Matrix  # Θ
    slant: Matrix  # the derivative of each entry's phase by the FAR-U antenna's position, rad/m
    by_wall: Matrix
    through: Matrix  # H = bs.matrix Θ; `mmse_sinrs` whitens it
    by_through: Matrix
    whitener: Matrix
    heard: Matrix
    factor: Matrix
    errors: Matrix  # E, the MMSE error covariance
    filters: Matrix
    combiners: Matrix  # Ω^H
    by_combiners: Matrix
    leak: Matrix  # Ω^H H
    by_leak: Matrix
    outputs: Matrix  # Ω^H H G, and then the derivative by it
    power_w: Reals
    full_power_amplitude: Reals  # √(Pmax_k β_k)
    sinr: Reals
    by_sinr: Reals  # dJ/dγ_k, which the caller sets
    unwanted: Reals  # interference plus noise
    by_unwanted: Reals
    total_power_w: Real
    bs_gain_per_w: Real  # β0 / σr², times an amplifier's gain
    relay_input_w: Real
    relay_power_w: Real


def _as_points(vectors_per_m: Array) -> Array:
    return np.asarray((vectors_per_m / (2 * math.pi)).view(complex)[..., 0])


class Links(Blocks):
    """`Link` records for `count` draws (None: one block); `load` fills them in."""

    def __init__(
        self, scenario: Scenario, count: int | None, relay: str = FAR, dtype: Any = np.float64
    ) -> None:
        self.scenario, self.relay, self.dtype = scenario, describe_relay(scenario, relay), dtype
        users, relay_in, relay_out, bs = scenario.sizes
        where = variable_slices(scenario)
        user_count, bs_count = scenario.path_counts
        self._hops = [((users, 1 + user_count), (relay_in, users)), ((1, 1 + bs_count), (bs, relay_out))]
        user_paths, bs_paths = (
            dict.fromkeys(("gains", "departures", "arrivals"), paths) | {"frozen": matrix}
            for paths, matrix in self._hops
        )
        per_user = ("max_power_w", "min_sinr", "min_rate", "user_x_m", "user_depth_m", "user_strength_w")
        super().__init__(
            Link,
            count,
            dtype,
            users=users,
            relay_in=relay_in,
            relay_out=relay_out,
            bs=bs,
            in_at=where["relay_in_antennas_m"].start,
            out_at=where["relay_out_antennas_m"].start,
            bs_at=where["bs_antennas_m"].start,
            power_at=where["power_w"].start,
            phase_at=where["power_w"].stop,
            diagonal=0 if relay == FAR else min(relay_in, relay_out),
            wall_turns_per_m=scenario.wall_wavenumber_per_m / (2 * math.pi),
            wall_width_m=scenario.wall_width_m,
            wall_distance_m=scenario.wall_distance_m,
            exponent=scenario.path_loss_exponent,
            min_spacing_m=scenario.min_spacing_m,
            relay_noise_w=self.relay.noise_w,
            circuit_power_w=self.relay.circuit_power_w,
            max_relay_power_w=self.relay.max_transmit_power_w,
            user_paths=user_paths,
            bs_paths=bs_paths,
            **dict.fromkeys(per_user, users),
        )
        self["max_power_w"], self["min_sinr"] = scenario.max_powers_w, scenario.min_sinrs
        self["min_rate"] = np.log1p(scenario.min_sinrs)

    def load(self, draws: Draws) -> "Links":
        """Take `count` draws, or one for all rows."""
        scenario = self.scenario
        self["user_x_m"] = draws.user_xy_m[..., 0]
        self["user_depth_m"] = draws.user_xy_m[..., 1] - scenario.wall_far_side_m
        self["user_strength_w"] = scenario.reference_gain * scenario.max_powers_w * draws.user_shadowing
        self["bs_strength_per_w"] = (
            scenario.reference_gain * self.relay.amplitude**2 / scenario.bs_noise_w * draws.bs_shadowing
        )
        for name, hop in (("user_paths", user_hop(scenario, draws)), ("bs_paths", bs_hop(scenario, draws))):
            self[f"{name}.gains"], self[f"{name}.frozen"] = hop.gains, hop.frozen
            self[f"{name}.departures"] = _as_points(hop.departures_per_m)
            self[f"{name}.arrivals"] = _as_points(hop.arrivals_per_m)
        return self

    def new_work(self) -> Blocks:
        """One `Work` record for these sizes; each thread needs its own."""
        users, relay_in, relay_out, bs = self.scenario.sizes
        hops = []
        for (groups, paths), (receivers, senders) in self._hops:
            kept = groups if groups * paths * receivers <= _KEPT_PHASORS else 1
            matrices = dict.fromkeys(("matrix", "by_matrix"), (receivers, senders))
            hops.append(
                {"amplitudes": senders, "sent": (senders, paths), "seen": (kept * paths, receivers)}
                | matrices
            )
        shapes = [
            ("wall slant by_wall", (relay_out, relay_in)),
            ("through by_through", (bs, relay_in)),
            ("whitener", (bs, bs)),
            ("heard filters combiners by_combiners", (users, bs)),
            ("factor errors outputs", (users, users)),
            ("leak by_leak", (users, relay_in)),
            ("power_w full_power_amplitude sinr by_sinr unwanted by_unwanted", (users,)),
        ]
        fields = {name: shape for names, shape in shapes for name in names.split()}
        return Blocks(Work, None, self.dtype, user=hops[0], bs=hops[1], **fields)
