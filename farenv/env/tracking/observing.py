"""The observation of the tracking environment. Everything here works from the estimate."""

from math import log, log1p

import numpy as np

from farenv.env.layout import draw_features
from farenv.env.tracking.layout import LOOKAHEAD_BLOCKS, MOVE_UNIT_WAVELENGTHS, TrackingLayout
from farenv.env.tracking.ledger import Ledger
from farenv.kernel.stepping.tracking import Walk, powers_w_of, total_power_w_of
from farenv.kernel.stepping.tracking_loops import show
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.motion import move_prices_per_m
from farenv.model.parts import design_parts
from farenv.model.scenario import Scenario

MEMORY = 0.8  # the weight of the past in a running mean
_LOG_POWER_UNIT = log(100)  # a power 20 dB below its limit shows as 0, and 40 dB below as -1
_LEAST_SUM_RATE = 1e-30


class Observer:
    """Keeps the observations of `count` episodes up to date; its running means live in them."""

    def __init__(self, scenario: Scenario, layout: TrackingLayout, count: int) -> None:
        self._scenario, self._layout = scenario, layout
        self.rows = np.zeros((count, layout.observation_size), np.float32)
        self._ones = np.ones(layout.observation_size)
        self._parts = parts = design_parts(scenario)
        is_power, (_, box_m) = parts.mask("power_w"), parts.box(0.0)
        self._centre = np.where(is_power, -_LOG_POWER_UNIT, box_m / 2)
        # These scales have one number for each entry of the action.
        is_power, box_m = is_power[parts.antennas.start :], box_m[parts.antennas.start :]
        self._natural_unit = np.where(is_power, 1, scenario.wavelength_m)
        self._per_move_unit = np.where(is_power, 1, 1 / (MOVE_UNIT_WAVELENGTHS * scenario.wavelength_m))
        self._position_scale = np.where(is_power, 1 / _LOG_POWER_UNIT, 2 / np.maximum(box_m, 1e-300))

    def _show(self, name: str, values: Array, scales: Array | None = None, memory: float = 0.0) -> None:
        """Write the feature `name`. Of design vectors, the reference points are left out."""
        part = self._layout.observation[name]
        scales = self._ones[part] if scales is None else scales
        show(self.rows, part.start, np.ascontiguousarray(values).reshape(len(self.rows), -1), scales, memory)

    def begin(self, estimate: Draws, walk: Walk, x: Array) -> None:
        """Forget the past, and show what stays the same throughout the episodes."""
        scenario = self._scenario
        self.rows[:] = 0
        turn_rad = scenario.user_speed_m_per_s * scenario.block_s * scenario.wavenumber_per_m
        energy_price, time_price = np.multiply(move_prices_per_m(scenario), scenario.wavelength_m)
        for name, value in {"walk": turn_rad, "energy_price": energy_price, "time_price": time_price}.items():
            self._show(name, np.full(len(x), log1p(value)))
        if "draw" in self._layout.observation:
            self._show("draw", draw_features(scenario, estimate))
            self._show(
                "origins", x[:, self._parts.origins] / max(scenario.wall_length_m, scenario.wall_height_m)
            )
            if scenario.has_paths:
                self._show("doppler", walk.turn_rad[..., 1:])

    def update(self, walk: Walk, ledger: Ledger, x: Array, change: Array, blocks: Array) -> Array:
        """New observations [count, size] after `blocks` [count] blocks; the last made this `change` to x."""
        scenario, rates = self._scenario, ledger.rates_bps * (log(2) / self._scenario.bandwidth_hz)
        self._show("position", x - self._centre, self._position_scale)
        self._show("last_move", change, self._per_move_unit)
        self._show("mean_move", change, self._per_move_unit, MEMORY)
        self._show("rate", np.log1p(rates))
        self._show(
            "floor_margin", np.log((ledger.rates_bps + 1e-300) / (scenario.min_rates_bps + 1e-100) + 1e-9)
        )
        self._show("time_left", 1 - blocks / scenario.num_blocks)
        self._show("ee", np.log1p(ledger.ee_mbit_per_j / scenario.mbit_per_j_per_nat / scenario.num_users))
        circuit_j = np.maximum(blocks, 1) * scenario.block_s * scenario.circuit_power_w
        self._show("power", np.log(np.maximum(ledger.total_joules / circuit_j, 1)))
        if "draw" not in self._layout.observation:
            self._show_gradients(walk, x, np.maximum(rates.sum(axis=1), _LEAST_SUM_RATE), blocks)
        elif scenario.has_paths:
            scattered = walk.gains[..., 1:]
            mean_power = np.mean(np.abs(scattered) ** 2, axis=(1, 2), keepdims=True)
            self._show("gains", (scattered / np.sqrt(mean_power + 1e-300)).view(np.float64))
        return self.rows.copy()

    def _show_gradients(self, walk: Walk, x: Array, sum_rates: Array, blocks: Array) -> None:
        scenario = self._scenario
        power_shares = powers_w_of(scenario, x) / total_power_w_of(scenario, x)[:, None]
        power_costs = power_shares / sum_rates[:, None]
        for ahead in LOOKAHEAD_BLOCKS:
            rates, gradient = walk.slopes(x, sum_rates, ahead)
            gradient[:, self._parts.powers] -= power_costs * rates.sum(axis=1, keepdims=True)
            gradient[blocks + ahead > scenario.num_blocks] = 0  # nothing counts after the episode
            self._show(f"gradient_{ahead}", gradient, self._natural_unit)
        self._show("mean_gradient", gradient, self._natural_unit, MEMORY)
