"""The running accounts of a batch of tracking episodes on one version of their channels."""

from dataclasses import dataclass
from math import log

import numpy as np

from farenv.kernel.stepping.tracking import total_power_w_of
from farenv.model.arrays import Array, Batch
from farenv.model.motion import block_accounts
from farenv.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Ledger(Batch):
    """The last block of each of D episodes, and the totals so far; all [D] but the rates."""

    rates_bps: Array  # [D, K], once the antennas stand
    bits: Array
    joules: Array
    moved_m: Array
    outage: Array
    total_bits: Array
    total_joules: Array
    ee_mbit_per_j: Array  # of the episode so far; before the first block, of the design at t = 0


def open_ledger(scenario: Scenario, x: Array, rates: Array) -> Ledger:
    """The accounts at t = 0, for design vectors x [D, n] with these rates [D, K] in nat/s/Hz."""
    rates_bps = rates * (scenario.bandwidth_hz / log(2))
    zeros = {name: np.zeros(len(x)) for name in ("bits", "joules", "moved_m", "total_bits", "total_joules")}
    return Ledger(
        rates_bps=rates_bps,
        outage=np.zeros(len(x), bool),
        ee_mbit_per_j=rates_bps.sum(axis=1) / total_power_w_of(scenario, x) / 1e6,
        **zeros,
    )


def add_block(scenario: Scenario, ledger: Ledger, x: Array, rates: Array, distances_m: Array) -> Ledger:
    """The accounts after one more block, whose antennas moved `distances_m` [D, A] to reach x."""
    rates_bps = rates * (scenario.bandwidth_hz / log(2))
    block = block_accounts(scenario, rates_bps, total_power_w_of(scenario, x), distances_m)
    total_bits, total_joules = ledger.total_bits + block.bits, ledger.total_joules + block.joules
    return Ledger(
        rates_bps=rates_bps,
        bits=block.bits,
        joules=block.joules,
        moved_m=block.moved_m,
        outage=block.outage,
        total_bits=total_bits,
        total_joules=total_joules,
        ee_mbit_per_j=total_bits / total_joules / 1e6,
    )
