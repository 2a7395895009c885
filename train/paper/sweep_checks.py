"""Checks of what the paper says about its sweeps."""

import numpy as np

from farenv.model.arrays import Array
from train.paper.data import Results
from train.paper.experiments import EXPERIMENTS
from train.paper.verdicts import (
    FAILS,
    FLAT,
    HOLDS,
    RAPID,
    SMALL,
    UNKNOWN,
    Finding,
    always_above,
    both,
    ends,
    exceeds,
    gain_percent,
    largest_gain,
    rises,
    together,
)

SCHEMES = (None, "sris", "afr")  # None is the FAR


def _curves(results: Results, figure: str) -> list[Array]:
    """Every curve of a figure that the paper draws."""
    experiment = EXPERIMENTS[figure]
    return [
        results.ee(figure, name, **curve)
        for curve in experiment.curves
        for name in (SCHEMES if experiment.baselines else [None])
    ]


def trend(results: Results, figure: str, direction: int) -> Finding:
    """Whether every curve rises (`direction` 1) or falls (-1)."""
    curves = _curves(results, figure)
    return Finding(ends(curves), rises([direction * curve for curve in curves]))


def ordered(results: Results, figure: str, *pairs: tuple[int, int]) -> Finding:
    """For each pair of the figure's FAR curves, whether the first lies above the second."""
    curves = [results.ee(figure, **curve) for curve in EXPERIMENTS[figure].curves]
    upper, lower = (np.concatenate([curves[pair[side]] for pair in pairs]) for side in (0, 1))
    return always_above(upper, lower)


def small_at(results: Results, figure: str, index: int) -> Finding:
    """Whether every curve is very small at one of its points."""
    curves = _curves(results, figure)
    verdicts = [exceeds(SMALL * curve[curve.mean(axis=1).argmax()], curve[index]) for curve in curves]
    return Finding(f"at most {max(curve[index].mean() for curve in curves):.1f} Mbit/J", together(verdicts))


def levels_off(results: Results) -> Finding:
    """Whether every curve rises with SNR and ends flat."""
    curves = _curves(results, "snr")
    flat = together(exceeds(curve[-2], FLAT * curve[-1]) for curve in curves)
    step = max(gain_percent(curve[-1], curve[-2]).value for curve in curves)
    return Finding(f"the last 10 dB add at most {step:.1f}%", together([rises(curves), flat]))


def plateaus(results: Results) -> Finding:
    """Whether every scheme ends higher with four users than with eight."""
    few, many = (np.array([results.ee("snr", name, num_users=k)[-1] for name in SCHEMES]) for k in (4, 8))
    return Finding(
        f"FAR: {few[0].mean():.1f} against {many[0].mean():.1f} Mbit/J", always_above(few, many).verdict
    )


def far_best(results: Results, figure: str) -> Finding:
    """Whether the FAR is above both baselines at every point."""
    far = np.tile(results.ee(figure), (2, 1))
    others = np.concatenate([results.ee(figure, name) for name in SCHEMES[1:]])
    served = (far + others).any(axis=1)  # where nothing is feasible there is nothing to rank
    return always_above(far[served], others[served])


def gains(results: Results, figure: str, stated: dict[str, float], users: int = 4) -> Finding:
    """Whether the FAR's largest gain over each named baseline is the stated percentage."""
    far = results.ee(figure, num_users=users)
    return both(
        *(
            largest_gain(far, results.ee(figure, name, num_users=users), percent)
            for name, percent in stated.items()
        )
    )


def can_lie_below(results: Results) -> Finding:
    """Whether four users with high minimum rates fall below eight with low ones at some bandwidth."""
    few, many = (
        results.ee("bandwidth", num_users=4, min_rate_bps=2e6),
        results.ee("bandwidth", num_users=8, min_rate_bps=0.5e6),
    )
    opposite = always_above(few, many)
    return Finding(
        f"K = 4 is {opposite.measured}", {HOLDS: FAILS, FAILS: HOLDS, UNKNOWN: UNKNOWN}[opposite.verdict]
    )


def same_trends(results: Results) -> Finding:
    """Whether, in each sweep with several K, all the FAR's curves move the same way."""
    agree = []
    for figure in ("min-rate", "snr", "bandwidth"):
        curves = [results.ee(figure, **curve) for curve in EXPERIMENTS[figure].curves]
        signs = {exceeds(curve[-1], curve[0]) for curve in curves}
        agree.append(FAILS if {HOLDS, FAILS} <= signs else UNKNOWN if UNKNOWN in signs else HOLDS)
    return Finding(f"all K clearly move the same way in {agree.count(HOLDS)} of 3 sweeps", together(agree))


def _at(results: Results, name: str | None, noise_dbm: float) -> Array:
    return np.asarray(results.ee("bs-noise", name, bs_noise_dbm=noise_dbm)[0])


def keeps(
    results: Results, names: tuple[str | None, ...], span_dbm: tuple[int, int], share: float, more: bool
) -> Finding:
    """Whether the schemes keep more, or less, than `share` of their EE across a span of BS noise."""
    pairs = [(_at(results, name, span_dbm[1]), _at(results, name, span_dbm[0])) for name in names]
    kept = ", ".join(f"{after.mean() / max(before.mean(), 1e-30):.0%}" for after, before in pairs)
    verdicts = [
        exceeds(after, share * before) if more else exceeds(share * before, after) for after, before in pairs
    ]
    return Finding(f"{kept} left from {span_dbm[0]} to {span_dbm[1]} dBm", together(verdicts))


def baselines_meet(results: Results) -> Finding:
    """Whether the gap between the baselines narrows as the BS noise grows."""
    quiet, noisy = (np.abs(_at(results, "sris", level) - _at(results, "afr", level)) for level in (-110, -85))
    return Finding(
        f"gap {quiet.mean():.1f} Mbit/J at -110 dBm, {noisy.mean():.1f} at -85", exceeds(quiet, noisy)
    )


def far_falls_late(results: Results) -> Finding:
    """Whether the FAR's rapid fall comes above -85 dBm of BS noise, and not before."""
    return both(
        keeps(results, (None,), (-110, -85), RAPID, True), keeps(results, (None,), (-85, -70), RAPID, False)
    )
