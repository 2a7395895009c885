"""The design that Algorithms 1-4 improve, and the test that every step must pass."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from classical.alternating.convex import SolverFailure
from farenv.kernel.packing import (
    SILENT,
    new_workspace,
    pack_designs,
    pack_draws,
    unpack_designs,
    variable_limits,
    variable_slices,
)
from farenv.kernel.receivers import rates_and_jacobian
from farenv.model.arrays import Array
from farenv.model.channel import Channel, build_channel, mmse_combiners
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.grids import TOLERANCE_M
from farenv.model.scenario import Scenario
from farenv.model.scoring import RATE_TOLERANCE, combined_gains


class Iterate:
    """One draw's design x (see `farenv.kernel.packing`) and its true rates in nat/s/Hz.

    `combiners` is None while they are re-derived (MMSE) for every design that is tried.
    """

    def __init__(self, scenario: Scenario, draw: Draws, start: Designs) -> None:
        self.scenario, self.draw = scenario, draw
        self.where = variable_slices(scenario)
        self.low, self.high = variable_limits(scenario, SILENT)
        self.floors = np.log1p(scenario.min_sinrs)
        self.failures = 0
        links, users, nlos = pack_draws(scenario, draw)
        self._packed, self._work = (links, users[0], nlos[0]), new_workspace(scenario)
        self.restart(pack_designs(scenario, start)[0])

    def restart(self, x: Array) -> None:
        """Stand at x with MMSE combiners, better or not."""
        self.x = x
        self.combiners: Array | None = None
        self.rates, self.jacobian = self.mmse_rates(x)

    def mmse_rates(self, x: Array) -> tuple[Array, Array]:
        """Rates [K] at x with MMSE combiners, and their derivatives [K, n]."""
        return rates_and_jacobian(*self._packed, x, self._work)

    def channel(self, x: Array | None = None) -> tuple[Channel, Designs]:
        """The channel at x, and the design there with the held or the MMSE combiners."""
        design = unpack_designs(self.scenario, self.draw, (self.x if x is None else x)[None])
        channel = build_channel(self.scenario, self.draw, design)
        combiners = mmse_combiners(channel, design.power_w) if self.combiners is None else self.combiners
        return channel, replace(design, combiners=combiners)

    def mmse_combiners(self, x: Array) -> Array:
        """The best combiners at x, [1, N, K]."""
        channel, design = self.channel(x)
        return mmse_combiners(channel, design.power_w)

    def hold_combiners(self) -> None:
        """Fix the present combiners."""
        self.combiners = self.channel()[1].combiners

    def power_w(self, x: Array | None = None) -> Array:
        """Transmit powers, [K]."""
        return np.asarray(
            self.scenario.max_powers_w * np.exp((self.x if x is None else x)[self.where["power_w"]])
        )

    def with_powers(self, power_w: Array) -> Array:
        """x with other powers."""
        x = self.x.copy()
        x[self.where["power_w"]] = np.log(
            np.maximum(power_w / np.maximum(self.scenario.max_powers_w, 1e-300), 1e-300)
        )
        return x

    def shortfall(self, rates: Array) -> float:
        """The largest share by which a rate misses its floor; 0 if none does."""
        missing = self.floors * (1 - RATE_TOLERANCE / 2) - rates
        return float(np.max(np.maximum(missing, 0) / np.maximum(self.floors, 1e-100)))

    @property
    def feasible(self) -> bool:
        """Whether all rate floors hold."""
        return self.shortfall(self.rates) == 0

    @property
    def value(self) -> float:
        """Sum rate over total power, in nat/s/Hz per watt."""
        return self._value(self.x, self.rates)

    def _value(self, x: Array, rates: Array) -> float:
        return float(rates.sum() / (self.power_w(x).sum() + self.scenario.circuit_power_w))

    def _spaced(self, x: Array) -> bool:
        for name in ("relay_in_antennas_m", "relay_out_antennas_m", "bs_antennas_m"):
            if not np.array_equal(x[self.where[name]], self.x[self.where[name]]):
                points = x[self.where[name]].view(complex)
                close = np.abs(points - points[:, None]) < self.scenario.min_spacing_m - TOLERANCE_M / 2
                if np.triu(close, 1).any():
                    return False
        return True

    def offer(self, x: Array, combiners: Array | None = None) -> bool:
        """Move to x if it is truly better: nearer the rate floors or, once they hold, higher in EE.

        `tried_rates` keeps the rates at x either way.
        """
        x, jacobian = np.clip(x, self.low, self.high), self.jacobian
        combiners = self.combiners if combiners is None else combiners
        if combiners is None:
            rates, jacobian = self.mmse_rates(x)
        else:
            design = unpack_designs(self.scenario, self.draw, x[None])
            gains, noise = combined_gains(build_channel(self.scenario, self.draw, design), combiners)
            rates = np.log1p(sinrs(gains[0] / noise[0][:, None], design.power_w[0]))
        self.tried_rates = rates
        better = (-self.shortfall(rates), self._value(x, rates)) > (-self.shortfall(self.rates), self.value)
        if not (better and self._spaced(x)):
            return False
        self.x, self.rates, self.jacobian, self.combiners = x, rates, jacobian, combiners
        return True

    def attempt(self, step: Callable[[], object]) -> None:
        """Run one step; if its solver fails, count that and keep the design."""
        try:
            step()
        except SolverFailure:
            self.failures += 1

    def converge(self, step: Callable[[], object], tolerance: float, limit: int) -> None:
        """Repeat `step` until EE gains less than the share `tolerance`, `limit` times at most."""
        for _ in range(limit):
            before = self.value
            step()
            if self.value <= before * (1 + tolerance):
                return


def sinrs(gains: Array, power: Array) -> Array:
    """γ_k = G_kk p_k / (1 + Σ_{i≠k} G_ki p_i), [K]."""
    own = np.diag(gains)
    return np.asarray(own * power / (1 + (gains - np.diag(own)) @ power))
