"""The design that Algorithms 1-4 improve, and the test that every step must pass."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import lru_cache

import numpy as np

from classical.alternating.convex import SolverFailure
from farenv.kernel.physics.evaluator import Evaluator
from farenv.model.arrays import Array
from farenv.model.channel import Channel, build_channel, combined_gains, mmse_combiners
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.grids import TOLERANCE_M
from farenv.model.packing import SILENT, pack_designs, unpack_designs
from farenv.model.parts import design_parts
from farenv.model.scenario import Scenario
from farenv.model.scoring import RATE_TOLERANCE


class Iterate:
    """One draw's design x (see `farenv.model.parts`) and its true rates in nat/s/Hz.

    `combiners` is None while they are re-derived (MMSE) for every design that is tried. The design
    fields named in `held` stay as they are in `start`.
    """

    def __init__(self, scenario: Scenario, draw: Draws, start: Designs, held: Collection[str] = ()) -> None:
        self.scenario, self.draw = scenario, draw
        self.parts = design_parts(scenario)
        self.where, self._held = self.parts.slices(), self.parts.mask(held)
        x = pack_designs(scenario, start)[0]
        self.low, self.high = (np.where(self._held, x, each) for each in self.parts.box(SILENT))
        self.min_sinrs, self.min_rates = scenario.min_sinrs, np.log1p(scenario.min_sinrs)
        self.least_rates = self.min_rates * (1 - RATE_TOLERANCE / 2)
        self.failures = 0
        self._evaluator = Evaluator(scenario, draw)
        # Steps ask for the same channel again and again, and powers play no part in it.
        self._recent_channel = lru_cache(2)(self._build_channel)
        self.restart(x)

    def restart(self, x: Array) -> None:
        """Stand at x with MMSE combiners, better or not."""
        self.combiners: Array | None = None
        rates, self.jacobian = self.mmse_rates(x)
        self._stand(x, rates)

    def _stand(self, x: Array, rates: Array) -> None:
        self.x, self.rates = x, rates
        self.feasible = self.shortfall(rates) == 0  # whether all minimum rates hold
        self.value = self._value(x, rates)  # sum rate over total power, in nat/s/Hz per watt

    def may_move(self, field: str) -> bool:
        """Whether a design field is free."""
        return not self._held[self.where[field].start]

    def mmse_rates(self, x: Array) -> tuple[Array, Array]:
        """Rates [K] at x with MMSE combiners, and their derivatives [K, n]."""
        return self._evaluator.jacobian(x)

    def _build_channel(self, places: bytes) -> Channel:
        x = np.append(np.frombuffer(places), np.zeros(self.scenario.num_users))
        return build_channel(self.scenario, self.draw, unpack_designs(self.scenario, self.draw, x[None]))

    def _channel(self, x: Array) -> tuple[Channel, Designs]:
        channel = self._recent_channel(x[: self.where["power_w"].start].tobytes())
        return channel, unpack_designs(self.scenario, self.draw, x[None])

    def channel(self, x: Array | None = None) -> tuple[Channel, Designs]:
        """The channel at x, and the design there with the fixed or the MMSE combiners."""
        channel, design = self._channel(self.x if x is None else x)
        combiners = mmse_combiners(channel, design.power_w) if self.combiners is None else self.combiners
        return channel, replace(design, combiners=combiners)

    def mmse_combiners(self, x: Array) -> Array:
        """The best combiners at x, [1, N, K]."""
        channel, design = self._channel(x)
        return mmse_combiners(channel, design.power_w)

    def fix_combiners(self) -> None:
        """Fix the present combiners."""
        if self.combiners is None:
            self.combiners = self.mmse_combiners(self.x)
            self._stand(self.x, self._rates_with(self.x, self.combiners))

    def _rates_with(self, x: Array, combiners: Array) -> Array:
        channel, design = self._channel(x)
        gains, noise = combined_gains(channel, combiners)
        return np.log1p(sinrs(gains[0] / noise[0][:, None], design.power_w[0]))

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
        """The largest share by which a rate misses its minimum rate; 0 if none does."""
        return max(float(((self.least_rates - rates) / np.maximum(self.min_rates, 1e-100)).max()), 0.0)

    def _value(self, x: Array, rates: Array) -> float:
        return float(rates.sum() / (self.power_w(x).sum() + self.scenario.circuit_power_w))

    def _spaced(self, x: Array) -> bool:
        for part in self.parts:
            if part.keeps_spacing and (x[part.at] != self.x[part.at]).any():
                points = x[part.at].view(complex)
                close = np.abs(points - points[:, None]) < self.scenario.min_spacing_m - TOLERANCE_M / 2
                if np.count_nonzero(close) > len(points):  # each is close to itself
                    return False
        return True

    def offer(self, x: Array, combiners: Array | None = None) -> bool:
        """Move to x if it is truly better: nearer the minimum rates or, once they hold, higher in EE.

        `tried_rates` keeps the rates at x either way.
        """
        x, jacobian = np.clip(x, self.low, self.high), self.jacobian
        combiners = self.combiners if combiners is None else combiners
        if combiners is None:
            rates, jacobian = self.mmse_rates(x)
        else:
            rates = self._rates_with(x, combiners)
        self.tried_rates = rates
        better = (-self.shortfall(rates), self._value(x, rates)) > (-self.shortfall(self.rates), self.value)
        if not (better and self._spaced(x)):
            return False
        self.jacobian, self.combiners = jacobian, combiners
        self._stand(x, rates)
        return True

    def offer_with_mmse(self, x: Array) -> bool:
        """Offer x with its own best combiners in place of any that are fixed."""
        return self.offer(x, None if self.combiners is None else self.mmse_combiners(x))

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
