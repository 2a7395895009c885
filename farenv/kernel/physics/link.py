"""A scenario and its draws as the kernel reads them, and the memory that it works in."""

import math
from typing import Any

import numpy as np

from farenv.kernel.lanes.compiling import record
from farenv.kernel.lanes.records import Blocks, Record
from farenv.kernel.lanes.values import Matrix, Real, Reals
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.objectives import Utility
from farenv.model.parts import design_parts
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
    """One draw in each lane. The `_at` fields say where a part of the design vector x begins.

    Without a relay the BS stands in the place of FAR-U: `relay_in` and `in_at` are its own, H is the
    identity, and the reference points are the origin.
    """

    has_relay: int
    shares_power: int  # whether the power limit is on the sum, as in the dual of a downlink
    streams: int
    arrays: int  # how many groups of antennas keep a spacing
    users: int
    relay_in: int
    relay_out: int
    bs: int
    user_at: int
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
    utility: int  # a `farenv.model.objectives.Utility`
    fixed_cost_w: float  # the objective's cost is this, plus
    power_price: float  # this times the transmitted power
    rate_weights: Reals  # [K]; zero if the utility is not their weighted sum
    max_power_w: Reals
    min_sinr: Reals
    min_rate: Reals  # nat/s/Hz
    user_x_m: Reals
    user_depth_m: Reals
    user_strength_w: Reals  # Pmax_k β_k at 1 m; without a relay, over the noise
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
    rates: Reals  # nat/s/Hz
    by_rate: Reals
    by_sinr: Reals  # dJ/dγ_k, which the caller sets
    interference_plus_noise: Reals
    by_interference: Reals
    total_power_w: Real
    cost_w: Real  # the objective's denominator
    log_power_sum: Real  # under a shared limit, ln(Σ p / Pmax) as x asks for it
    by_log_power_sum: Real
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
        parts, objective = design_parts(scenario), scenario.goal
        array_starts = [part.at.start for part in parts if part.keeps_spacing]
        user_count, bs_count = scenario.path_counts
        self._hops = [((users, 1 + user_count), (relay_in, users)), ((1, 1 + bs_count), (bs, relay_out))]
        user_paths, bs_paths = (
            dict.fromkeys(("gains", "departures", "arrivals"), paths) | {"frozen": matrix}
            for paths, matrix in self._hops
        )
        per_user = (
            "rate_weights",
            "max_power_w",
            "min_sinr",
            "min_rate",
            "user_x_m",
            "user_depth_m",
            "user_strength_w",
        )
        super().__init__(
            Link,
            count,
            dtype,
            has_relay=scenario.has_relay,
            shares_power=scenario.link_kind.is_downlink,
            streams=scenario.streams,
            arrays=len(array_starts),
            users=users,
            relay_in=relay_in,
            relay_out=relay_out,
            bs=bs,
            user_at=parts.antennas.start,
            in_at=array_starts[0],
            out_at=array_starts[len(array_starts) // 2],
            bs_at=array_starts[-1],
            power_at=parts.powers.start,
            phase_at=parts.size,
            diagonal=0 if relay == FAR else min(relay_in, relay_out),
            wall_turns_per_m=scenario.wall_wavenumber_per_m / (2 * math.pi),
            wall_width_m=scenario.wall_width_m,
            wall_distance_m=scenario.wall_distance_m,
            exponent=scenario.path_loss_exponent,
            min_spacing_m=scenario.min_spacing_m,
            relay_noise_w=self.relay.noise_w,
            circuit_power_w=self.relay.circuit_power_w,
            max_relay_power_w=self.relay.max_transmit_power_w,
            utility=objective.utility,
            fixed_cost_w=self.relay.circuit_power_w * objective.pays_circuit_power,
            power_price=objective.pays_transmit_power,
            user_paths=user_paths,
            bs_paths=bs_paths,
            **dict.fromkeys(per_user, users),
        )
        self["max_power_w"], self["min_sinr"] = scenario.max_powers_w, scenario.min_sinrs
        self["min_rate"] = np.log1p(scenario.min_sinrs)
        self["rate_weights"] = scenario.weights * (objective.utility == Utility.WEIGHTED_SUM)

    def load(self, draws: Draws) -> "Links":
        """Take `count` draws, or one for all rows."""
        scenario = self.scenario
        self["user_x_m"] = draws.user_xy_m[..., 0]
        strengths_w = scenario.reference_gain * scenario.max_powers_w * draws.user_shadowing
        hops = {"user_paths": user_hop(scenario, draws)}
        if scenario.has_relay:
            hops["bs_paths"] = bs_hop(scenario, draws)
            self["user_depth_m"] = draws.user_xy_m[..., 1] - scenario.wall_far_side_m
            self["user_strength_w"] = strengths_w
            self["bs_strength_per_w"] = (
                scenario.reference_gain * self.relay.amplitude**2 / scenario.bs_noise_w * draws.bs_shadowing
            )
        else:
            self["user_depth_m"] = draws.user_xy_m[..., 1]
            self["user_strength_w"] = strengths_w * scenario.wall_gain / scenario.receiver_noise_w
        for name, hop in hops.items():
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
            ("power_w full_power_amplitude sinr by_sinr rates by_rate", (users,)),
            ("interference_plus_noise by_interference", (users,)),
        ]
        fields = {name: shape for names, shape in shapes for name in names.split()}
        work = Blocks(Work, None, self.dtype, user=hops[0], bs=hops[1], **fields)
        if not self.scenario.has_relay:  # no evaluation changes these
            work["through"], work["whitener"], work["bs_gain_per_w"] = np.eye(bs), np.eye(bs), 1.0
        return work
