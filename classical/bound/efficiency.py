"""An upper bound on the EE of every feasible FAR design for a draw."""

import numpy as np

from classical.bound.gains import best_gains, least_rates, log, log_symmetric_sums
from farenv.model.arrays import Array
from farenv.model.channel import portions
from farenv.model.draws import Draws
from farenv.model.loading import accepts_scenario_names
from farenv.model.scenario import Scenario

_POWER_GRID = 400
_HALVINGS = 24


def _within_streams(best: Array, total: Array, min_rates: Array) -> Array:
    """The largest sum rate [...] up to `total` that r streams can carry, for K > r users.

    `best` [..., r] bounds the sum of the n best rates, since removing users lowers no SINR.

    Proof. Sort the MMSE rates in nats as ρ_1 ≥ ... ≥ ρ_K, with the sum T. The errors exp(-ρ_k) are the
    diagonal of a positive matrix with at least K - r eigenvalues of 1, so Σ exp(-ρ_k) ≥ K - r. The sum of
    the n best rates is at most `best`, and at most T less the K - n lowest minimum rates. Call the smaller
    P_n, and put y_n = P_n - P_(n-1). By Karamata's inequality Σ exp(-y_n) ≥ Σ exp(-ρ_n), so T is impossible
    if Σ exp(-y_n) < K - r. Then so is any larger sum, since lowering rates towards their minimum breaks no
    condition. Bisection finds such a T.
    """
    streams, min_rates = best.shape[-1], np.sort(min_rates)[::-1]
    reserved = min_rates.sum() - np.cumsum(min_rates)[: streams + 1]  # for those after the n best
    spare = streams + np.expm1(-min_rates[streams + 1 :]).sum() + 1e-12
    best = np.concatenate([best, total[..., None]], axis=-1)
    low, high = np.zeros(total.shape), total
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        rates = np.diff(np.minimum(best, middle[..., None] - reserved), axis=-1, prepend=0)
        fits = -np.expm1(-np.maximum(rates, -50)).sum(axis=-1) <= spare
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    return high


def _bound(scenario: Scenario, draws: Draws) -> Array:
    """The bound [D], with the cost of the transmit power.

    If Σ p ≤ S, then j powers have a product of at most (S/j)^j, so each term of the rate is also at most
    E_j (S/j)^j e_j(c). Call that bound on the rate R(S). On a grid of totals, a design with
    S_i ≤ Σ p ≤ S_(i+1) has an EE of at most R(S_(i+1)) / (S_i + Pc). The bound is the largest of these.
    """
    gains, users = best_gains(scenario, draws), scenario.num_users
    order = np.arange(1, gains.log_modes.shape[1] + 1)
    at_limit = log_symmetric_sums(gains.users * scenario.max_powers_w, len(order))[..., 1:]
    per_watt = log_symmetric_sums(gains.users, len(order))[..., 1:]
    totals_w = scenario.max_powers_w.sum() * np.append(0, np.geomspace(1e-6, 1, _POWER_GRID))
    shared = order * log(totals_w[1:, None] / order)

    def sum_rate(rows: Array | slice, count: int) -> Array:
        """The most that any `count` users reach together in nat/s/Hz, at each total power: [D, grid]."""
        products = np.minimum(at_limit[rows, count, None], per_watt[rows, count, None] + shared)
        return np.logaddexp(0, np.logaddexp.reduce(gains.log_modes[rows, None] + products, axis=-1))

    rate = sum_rate(slice(None), users)
    for streams in np.unique(gains.streams[gains.streams < users]):
        rows = gains.streams == streams
        best = np.stack([sum_rate(rows, count) for count in range(1, streams + 1)], axis=-1)
        rate[rows] = _within_streams(best, rate[rows], least_rates(scenario))
    circuit_share = scenario.circuit_power_w / (scenario.circuit_power_w + totals_w[:-1])
    return np.asarray(scenario.mbit_per_j_per_nat * np.max(rate * circuit_share, axis=1))


@accepts_scenario_names
def upper_bound_mbit_per_j(scenario: Scenario, draws: Draws) -> Array:
    """For each draw, an EE that no feasible FAR design exceeds, on any channel.

    Before its refinements it is B log2(1 + Σ_j E_j e_j(Pmax_1 c_1, ..., Pmax_K c_K)) / Pc, where c_k
    bounds user k's gain and E_j the product of the j best gains from FAR-U to the BS. It is not
    attained in general; docs/bound.md has the proof, and says where it is loose.

    Args:
        scenario: The system.
        draws: D true channels.

    Returns:
        The bounds in Mbit/J, [D].
    """
    scenario.require_papers_case("the upper bound")
    draws.check(scenario)
    return np.concatenate([_bound(scenario, draws[rows]) for rows in portions(scenario, len(draws))])


def looseness(scenario: Scenario) -> str | None:
    """Why the bound is far above the optimum in this scenario, in a few words; None where it is close."""
    if np.isinf(scenario.bs_rician_factor):  # one stream, which the bound describes almost exactly
        return None
    reasons = {
        "more users than streams": scenario.num_users > scenario.streams,
        "all paths taken to add in phase": scenario.has_paths,
    }
    return ", ".join(reason for reason, applies in reasons.items() if applies) or None
