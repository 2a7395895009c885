"""What a design is judged by: each objective's value, and how tables and searches treat it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.tensors import namespace


class Utility(IntEnum):
    """What the rates are worth to a search."""

    WEIGHTED_SUM = 0
    MINIMUM = 1
    NOTHING = 2  # beyond meeting the minimum rates


class Performance(NamedTuple):
    """What D designs deliver and spend."""

    rates_bps: Array  # R_k, [D, K]
    rate_weights: Array  # w_k, [K]
    transmit_power_w: Array  # Σ p_k, [D]
    total_power_w: Array  # with the circuits and any amplifier, [D]
    causes: tuple[Any, ...] = ()  # the scenario, the channel and the designs, which a user's function takes


@dataclass(frozen=True)
class Objective:
    """One objective. The kernel maximises it as utility(rates) / cost(powers).

    Attributes:
        name: The value of the scenario key `objective`.
        label: What tables and axes call it.
        unit: Of its value.
        value: From a `Performance` to the values [D].
        higher_is_better: Its direction.
        infeasible_value: What an infeasible design counts as in a mean; NaN leaves it out.
        kernel_utility: The numerator of the kernel's ratio; None if the kernel cannot maximise it.
        pays_circuit_power: Whether the cost includes the circuits.
        pays_transmit_power: Whether the cost includes the transmitted power; if not, it is constant.
        function: The user's function behind `value`; None for a built-in objective.
    """

    name: str
    label: str
    unit: str
    value: Callable[[Performance], Array]
    higher_is_better: bool = True
    infeasible_value: float = 0.0
    kernel_utility: Utility | None = Utility.WEIGHTED_SUM
    pays_circuit_power: bool = True
    pays_transmit_power: bool = False
    function: Callable[..., Any] | None = None

    @property
    def utility(self) -> Utility:
        """`kernel_utility`. Whatever runs on the kernel reads this, and so refuses a user's objective."""
        if self.kernel_utility is None:
            raise InputError(
                "this runs on the compiled kernel, which knows only the built-in objectives; "
                f"for {self.label!r}, use adam, pso, selection, random, fpa or fixed"
            )
        return self.kernel_utility

    @property
    def sign(self) -> int:
        """1 or -1, so that a higher sign · value is better."""
        return 1 if self.higher_is_better else -1


def _sum_rate_mbit_per_s(performance: Performance) -> Array:
    """Σ w_k R_k."""
    return (performance.rate_weights * performance.rates_bps).sum(axis=-1) / 1e6


def _ee_mbit_per_j(performance: Performance) -> Array:
    """Σ w_k R_k / total power."""
    sum_rate_bps = (performance.rate_weights * performance.rates_bps).sum(axis=-1)
    return sum_rate_bps / performance.total_power_w / 1e6


def _min_rate_mbit_per_s(performance: Performance) -> Array:
    """min_k R_k."""
    return namespace(performance.rates_bps).min(performance.rates_bps, axis=-1) / 1e6


def _power_dbm(performance: Performance) -> Array:
    """Σ p_k. No power at all gives -300 dBm, which files can hold."""
    power_w = performance.transmit_power_w.clip(min=1e-33)
    return 10 * namespace(power_w).log10(power_w) + 30


EE = Objective("ee", "EE", "Mbit/J", _ee_mbit_per_j, pays_transmit_power=True)
OBJECTIVES = {
    objective.name: objective
    for objective in (
        EE,
        Objective("sum-rate", "sum rate", "Mbit/s", _sum_rate_mbit_per_s),
        Objective("min-rate", "lowest rate", "Mbit/s", _min_rate_mbit_per_s, kernel_utility=Utility.MINIMUM),
        Objective(
            "power",
            "transmit power",
            "dBm",
            _power_dbm,
            higher_is_better=False,
            infeasible_value=math.nan,
            kernel_utility=Utility.NOTHING,
            pays_circuit_power=False,
            pays_transmit_power=True,
        ),
    )
}
