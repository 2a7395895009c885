"""The help that the built-in trackers share: a power control, and a check of each move before it is made.

Where a minimum rate binds, the best design leaves a user exactly at it. The time of any move then causes
an outage, and a gradient step that tries to raise that user's rate overshoots. Both helps work on the
channel as it is known: the estimate, carried forward with the users' velocities.
"""

from collections.abc import Collection

import numpy as np

from farenv.kernel.stepping.tracking import Walk, distances_m_of, free_variables, total_power_w_of
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.motion import sending_share
from farenv.model.parts import design_parts
from farenv.model.scenario import Scenario
from farenv.model.scoring import RATE_TOLERANCE

POWER_ROUNDS = 8
# The power control aims this far above a minimum rate: just beyond where it pulls on the observed gradients.
RATE_TARGET = 1.3
PAYBACK_BLOCKS = (1, 2, 4, 7, 11, 16)  # the blocks ahead at which a move's gain is sampled
_LARGEST_RAISE = 10.0  # of ln p in one round
_LARGEST_RATE = 100.0  # in nat/s/Hz; no channel reaches it


def _log_sinrs(rates: Array) -> Array:
    return np.asarray(np.log(np.expm1(np.minimum(rates, _LARGEST_RATE)) + 1e-300))


def control_powers(
    scenario: Scenario, walk: Walk, x: Array, sending: Array, held: Collection[str] = ()
) -> tuple[Array, Array, Array]:
    """Change the powers of the designs that would be in outage in the block that ends now.

    Each round multiplies the power of every weak user by its target SINR over its SINR. If that exceeds a
    power limit, all users back off by the same factor. Where this ends no outage, the powers stay as given.

    Args:
        scenario: Gives the minimum rates.
        walk: The D channels at the end of the block.
        x: Design vectors, [D, n].
        sending: (T - τ)/T, [D].
        held: Design fields that never change.

    Returns:
        The design vectors [D, n], their rates [D, K] in nat/s/Hz, and which are still in outage, [D].
    """
    powers = design_parts(scenario).powers
    rounds = POWER_ROUNDS if free_variables(scenario, held)[powers].all() else 0
    needed = np.log1p(scenario.min_sinrs) / np.maximum(sending, 1e-300)[:, None]

    def in_outage(rates: Array) -> Array:
        return np.asarray(np.any(rates < needed * (1 - RATE_TOLERANCE), axis=1))

    given_rates = walk.block_rates(x, sending)
    controlled, rates, outage = x.copy(), given_rates, in_outage(given_rates)
    for _ in range(rounds):
        if not outage.any():
            break
        raises = np.clip(_log_sinrs(RATE_TARGET * needed) - _log_sinrs(rates), 0, _LARGEST_RAISE)
        log_powers = controlled[:, powers] + raises
        log_powers -= np.maximum(log_powers.max(axis=1, keepdims=True), 0)
        controlled[outage, powers] = log_powers[outage]
        rates = walk.block_rates(controlled, sending)
        outage = in_outage(rates)
    controlled[outage], rates[outage] = x[outage], given_rates[outage]
    return controlled, rates, outage


class Safeguard:
    """Decides, block after block, whether D trackers go where they ask to or stand still.

    Both choices get the power control. A move is refused if standing has no outage, and the move either
    has one or does not pay back: at no time within 16 blocks has the new design, if kept, gained the share
    of the EE that the move costs. The safeguard never proposes a move of its own.

    Args:
        scenario: One without estimation errors.
        draws: The D channels at t = 0, as they are known.
        held: Design fields that never change.
    """

    def __init__(self, scenario: Scenario, draws: Draws, held: Collection[str] = ()) -> None:
        self._scenario, self._walk, self._held = scenario, Walk(scenario, draws), held
        self._blocks_left = scenario.num_blocks

    def next_block(self, x: Array, asked: Array) -> Array:
        """The design vectors [D, n] of the next block, for trackers that stand at x and ask for `asked`."""
        scenario, walk = self._scenario, self._walk
        walk.advance()
        self._blocks_left -= 1
        distances_m = distances_m_of(scenario, asked - x)
        sending = sending_share(scenario, distances_m)
        moved, moved_rates, moved_outage = control_powers(scenario, walk, asked, sending, self._held)
        stood, stood_rates, stood_outage = control_powers(scenario, walk, x, np.ones(len(x)), self._held)

        # Gains and costs are shares of the bits and joules of this block without the move.
        sum_rate, power_w = stood_rates.sum(axis=1) + 1e-30, total_power_w_of(scenario, stood)
        power_cost = total_power_w_of(scenario, moved) / power_w - 1
        energy_cost = scenario.antenna_energy_j_per_m * distances_m.sum(axis=1) / (scenario.block_s * power_w)
        gain = sending * moved_rates.sum(axis=1) / sum_rate - 1 - power_cost - energy_cost
        pays_back, counted = gain >= 0, 0
        for ahead in PAYBACK_BLOCKS:
            ahead = min(ahead, self._blocks_left)
            if ahead == counted or pays_back.all():
                break
            more_rate = np.sum(walk.rates(moved, ahead) - walk.rates(stood, ahead), axis=1)
            gain += (ahead - counted) * (more_rate / sum_rate - power_cost)
            pays_back, counted = pays_back | (gain >= 0), ahead

        refused = ~stood_outage & (moved_outage | ~pays_back)
        return np.where(refused[:, None], stood, moved)
