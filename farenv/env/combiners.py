"""The option `combiner="learned"`: combiners that the actions move, and that are scored as they are.

With a_k the vector that user k causes at the BS and R the covariance of all that the BS receives, the
mean square error of ω_k has its minimum where the residual g_k = a_k - R ω_k vanishes. The agent sees two
steps that lower this error. Both take only products with R; nothing here inverts it.

On a downlink these are the combiners of the dual uplink, and so the precoders.
"""

from dataclasses import replace

import numpy as np

from farenv.env.layout import (
    COMBINER_GAINS,
    COMBINER_STEPS,
    Layout,
    combiners_as_numbers,
    combiners_from_numbers,
)
from farenv.env.options import EnvOptions
from farenv.env.simulation import Simulation
from farenv.model.arrays import Array, adjoint
from farenv.model.channel import build_channel, combined_gains, reverse_powers, unit_columns
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.packing import unpack_designs
from farenv.model.scenario import Scenario

# The power control assumes the best combiners. It aims this much above each minimum SINR, for others.
SINR_MARGIN = 1.02
LEAST_REACH, LARGEST_REACH = 1e-3, 2.0
_GAIN_UNIT = 0.01  # nat/s/Hz
_TINY = 1e-150
# What the combiners in play change in the observation.
_SCORED_FEATURES = ("rate", "rate_margin", "score", "last_reward", "gap_to_best", "feasible")


def _dot(a: Array, b: Array) -> Array:
    """a_k^H b_k for the columns of [..., N, K], as [..., 1, K]."""
    return np.einsum("...nk,...nk->...k", a.conj(), b)[..., None, :]


def descent_steps(users: Array, covariance: Array, power_w: Array, combiners: Array) -> tuple[Array, Array]:
    """Two steps for each combiner, each as long as lowers its mean square error most.

    The first is along the residual g_k. The second is along Σ_i ω_i ω_i^H g_k / (ω_i^H R ω_i), the residual
    as the combiners hear it, which removes interference much faster once they are roughly right.

    Args:
        users: The a_k for one watt, [B, N, K].
        covariance: R, [B, N, N].
        power_w: [B, K].
        combiners: The ω_k, [B, N, K].

    Returns:
        The steps [2, B, N, K], and the rate that each alone would add, in nat/s/Hz, [2, B, K].
    """
    response = covariance @ combiners
    output_power, signal = _dot(combiners, response).real + _TINY, _dot(combiners, users)
    # A combiner's length and phase do not change its SINR, so a_k is scaled to fit them.
    scale = output_power * signal.conj() / (np.abs(signal) ** 2 + _TINY)
    residuals = scale * users - response
    directions = np.stack([residuals, combiners / output_power @ (adjoint(combiners) @ residuals)])
    directions -= combiners * (_dot(response, directions) / output_power)  # so that the output keeps its size
    slopes = _dot(directions, residuals).real
    lengths = slopes / (_dot(directions, covariance @ directions).real + _TINY)

    signal_share = power_w[:, None] * np.abs(signal) ** 2 / output_power  # γ / (1 + γ)
    error_removed = lengths * slopes / output_power * signal_share / np.maximum(1 - signal_share, 1e-15)
    return lengths * directions, -np.log1p(-np.clip(error_removed[:, :, 0], 0, 1 - 1e-9))


def with_beamformers(scenario: Scenario, draws: Draws, designs: Designs, combiners: Array) -> Designs:
    """The designs with these combiners [D, N, K].

    On a downlink they become the precoders, and the dual's powers those that give the same SINRs.
    """
    if not scenario.link_kind.is_downlink:
        return replace(designs, combiners=combiners)
    gains = combined_gains(build_channel(scenario, draws, designs), combiners)[0]
    return replace(designs, precoders=combiners, power_w=reverse_powers(gains, designs.power_w))


class LearnedCombiners:
    """Follows the design vectors of `count` episodes, and scores them with combiners of its own.

    Attributes:
        state, report: As those of a `Simulation`.
        features: Its slices of the latest observation, by name.
    """

    def __init__(self, scenario: Scenario, options: EnvOptions, count: int, fixed: Array) -> None:
        self._scenario, self._absolute = scenario, options.control == "absolute"
        self._layout = Layout(scenario, replace(options, observation="channel"))
        self._scorer = Simulation(scenario, options, self._layout, count, fixed, follows=True)
        self.state, self.report = self._scorer.state, self._scorer.report
        self.features: dict[str, Array] = {}

    def load(self, draws: Draws) -> None:
        """Take the channels of the next episodes."""
        self._draws = draws
        self._scorer.load(draws)

    def begin(self, x: Array, combiners: Array | None = None) -> None:
        """Start at x [count, n] with `combiners` [count, N, K]; a missing or zero one is ω_k ∝ a_k."""
        received = self._received(x)
        matched = received[0]
        if combiners is None:
            combiners = matched
        self._combiners = unit_columns(np.where(combiners.any(axis=1, keepdims=True), combiners, matched))
        self._observe(self._scorer.begin(x, self._combiners), *received)

    def move(self, actions: Array) -> None:
        """Apply the combiners' part of the actions, [count, 2NK]."""
        wishes = combiners_from_numbers(np.clip(actions, -1, 1), self._scenario.num_users)
        moved = wishes if self._absolute else self._combiners + self._reach * wishes
        self._combiners = moved / np.sqrt(_dot(moved, moved).real + _TINY)
        self.state["combiners"] = combiners_as_numbers(self._combiners)

    def step(self, x: Array) -> None:
        """Score the design vectors x [count, n] with the present combiners."""
        self._observe(self._scorer.step(x), *self._received(x))

    def _received(self, x: Array) -> tuple[Array, Array, Array]:
        """The a_k for one watt, R and the powers, in units of the BS's noise."""
        designs = unpack_designs(self._scenario, self._draws, x)
        users, relay_noise = build_channel(self._scenario, self._draws, designs).at_bs()
        sources = np.concatenate([users * np.sqrt(designs.power_w)[:, None], relay_noise], axis=2)
        return users, np.eye(users.shape[1]) + sources @ adjoint(sources), designs.power_w

    def _observe(self, scored: Array, users: Array, covariance: Array, power_w: Array) -> None:
        steps, gains = descent_steps(users, covariance, power_w, self._combiners)
        lengths = np.sqrt(_dot(steps, steps).real)
        # Useful moves shrink a thousandfold as a combiner settles, and the unit of its action with them.
        self._reach = np.clip(2 * lengths.max(axis=0), LEAST_REACH, LARGEST_REACH)
        steps = steps / np.maximum(2 * lengths, self._reach)
        gains = np.arcsinh(gains / _GAIN_UNIT) / 4
        self.features = {name: scored[:, self._layout.observation[name]] for name in _SCORED_FEATURES}
        self.features["combiners"] = combiners_as_numbers(self._combiners)
        self.features["combiner_reach"] = np.log10(10 * self._reach[:, 0]) / 2
        self.features |= zip(COMBINER_STEPS, map(combiners_as_numbers, steps), strict=True)
        self.features |= zip(COMBINER_GAINS, gains, strict=True)

    def adopt(self, rows: Array, other: "LearnedCombiners") -> None:
        """Put the episodes of `other` into these rows."""
        order = np.arange(len(self.report))
        order[rows] = len(order) + np.arange(len(rows))
        self._draws = Draws.join([self._draws, other._draws])[order]
        self._scorer.adopt(rows, other._scorer)
        self._combiners[rows], self._reach[rows] = other._combiners, other._reach
