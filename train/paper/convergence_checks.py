"""Checks of what the paper says about convergence. A run that was cut off tells nothing about it."""

from collections.abc import Sequence

import numpy as np

from farenv.model.arrays import Array
from train.paper.data import MissingData, Results, ee_after, round_curves
from train.paper.experiments import CONVERGENCE_CASES
from train.paper.verdicts import FLAT, Finding, exceeds, rises, together
from train.studies.points import Outcome

NEAR = 0.99  # the paper states no tolerance, so rounds are counted to this share of the final EE
_BY_USERS, _BY_MIN_RATE = CONVERGENCE_CASES[:3], CONVERGENCE_CASES[2:]


def _finished(results: Results, cases: Sequence[dict[str, float]]) -> list[Outcome]:
    outcomes = [results.outcomes("convergence", None, **case)[0] for case in cases]
    if cut_off := sum(outcome.status.count("round limit") for outcome in outcomes):
        raise MissingData(f"{cut_off} run(s) were cut off before they converged")
    return outcomes


def _in_rounds(results: Results, cases: Sequence[dict[str, float]]) -> list[Outcome]:
    outcomes = _finished(results, cases)
    if not all(outcome.history_mbit_per_j and outcome.status for outcome in outcomes):
        raise MissingData(f"{results.far} does not count rounds to convergence")
    return outcomes


def _rounds(outcome: Outcome) -> Array:
    """For each draw [D], the first round that comes near its last."""
    curves = round_curves(outcome)
    return np.asarray(np.argmax(curves >= NEAR * curves[-1], axis=0))


def _listed(values: Sequence[float] | Array, form: str) -> str:
    return ", ".join(f"{value:{form}}" for value in values)


def converges(results: Results) -> Finding:
    """Whether the runs converge clearly above their feasible starts.

    That EE never falls is no evidence: the algorithm keeps only the steps that improve it.
    """
    outcomes = _in_rounds(results, CONVERGENCE_CASES)
    # The cases share their draws, so each draw is one sample.
    first = np.mean([ee_after(each, 0) for each in outcomes], axis=0)
    last = np.mean([each.ee_mbit_per_j for each in outcomes], axis=0)
    return Finding(f"from {first.mean():.1f} to {last.mean():.1f} Mbit/J", exceeds(FLAT * last, first))


def round_counts(results: Results, stated: Sequence[int]) -> Finding:
    """Whether the typical count for each K is within one round of the stated one."""
    counts = [_rounds(outcome) for outcome in _in_rounds(results, _BY_USERS)]
    verdicts = [
        exceeds(side * (np.log1p(found) - np.log1p(rounds - side)), 0)  # counts spread over decades
        for found, rounds in zip(counts, stated, strict=True)
        for side in (1, -1)
    ]
    return Finding(
        f"medians of {_listed(np.median(counts, axis=1), 'g')} rounds to within 1%", together(verdicts)
    )


def lower_min_rates_take_longer(results: Results) -> Finding:
    """Whether the count of rounds rises as the minimum rates of 16 users fall."""
    counts = np.array([_rounds(outcome) for outcome in _in_rounds(results, _BY_MIN_RATE)])
    return Finding(
        f"K = 16: medians of {_listed(np.median(counts, axis=1), 'g')} rounds", rises([np.log1p(counts)])
    )


def lower_min_rates_end_higher(results: Results) -> Finding:
    """Whether the final EE rises as the minimum rates of 16 users fall."""
    curve = np.array([outcome.ee_mbit_per_j for outcome in _finished(results, _BY_MIN_RATE)])
    return Finding(f"K = 16: {_listed(curve.mean(axis=1), '.1f')} Mbit/J", rises([curve]))
