"""The paper's claims about its figures, each checked by code against the figure set's results.

Words are read as follows. "Very small" is below a tenth of the curve's highest value, "flat" or
"the same" is within 5%, and a "rapid" fall loses at least half.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from farenv.model.arrays import Array
from train.paper.data import MissingData, Results, Studies, round_curves, rounds_to_converge
from train.paper.experiments import CONVERGENCE_CASES, EXPERIMENTS, READINGS
from train.paper.verdicts import (
    FAILS,
    HOLDS,
    UNKNOWN,
    Finding,
    always_above,
    both,
    ends,
    exceeds,
    gain_percent,
    largest_gain,
    matches,
    rises,
    together,
)
from train.studies.points import Outcome
from train.studies.tables import Table

SCHEMES = (None, "sris", "afr")  # None is the FAR
SMALL, FLAT, RAPID = 0.1, 0.95, 0.5
_NOISE_DBM = dict(zip(READINGS, (-104, -174), strict=True))


class Claim(NamedTuple):
    """A statement about a figure, in short, and its check."""

    figure: str
    statement: str
    check: Callable[[Results], Finding]


def _paper_runs(r: Results, cases: list[tuple[int, float]]) -> list[Outcome]:
    return [r.outcomes("convergence", "paper", num_users=k, min_rate_bps=floor)[0] for k, floor in cases]


def _monotone(r: Results) -> Finding:
    curves = [round_curves(outcome) for outcome in _paper_runs(r, CONVERGENCE_CASES)]
    good = np.concatenate([(curve[0] > 0) & np.all(np.diff(curve, axis=0) >= 0, axis=0) for curve in curves])
    return Finding(
        f"feasible start and no fall in {good.sum()} of {len(good)} runs", HOLDS if good.all() else FAILS
    )


def _round_counts(r: Results) -> Finding:
    rounds = [rounds_to_converge(outcome).mean() for outcome in _paper_runs(r, CONVERGENCE_CASES[:3])]
    return Finding(
        f"{', '.join(f'{n:.1f}' for n in rounds)} rounds to within 1%; the paper states no tolerance", UNKNOWN
    )


def _lower_floors(r: Results, in_rounds: bool) -> Finding:
    outcomes = _paper_runs(r, CONVERGENCE_CASES[2:])
    curve = np.array([rounds_to_converge(each) if in_rounds else each.ee_mbit_per_j for each in outcomes])
    unit = "rounds" if in_rounds else "Mbit/J"
    return Finding(f"K = 16: {', '.join(f'{v:.1f}' for v in curve.mean(axis=1))} {unit}", rises([curve]))


def _curves(r: Results, figure: str) -> list[Array]:
    """Every curve of a figure that the paper draws."""
    experiment = EXPERIMENTS[figure]
    return [
        r.ee(figure, name, **curve)
        for curve in experiment.curves
        for name in (SCHEMES if experiment.baselines else [None])
    ]


def _trend(r: Results, figure: str, direction: int) -> Finding:
    curves = _curves(r, figure)
    return Finding(ends(curves), rises([direction * curve for curve in curves]))


def _ordered(r: Results, figure: str, *pairs: tuple[int, int]) -> Finding:
    """For each pair of the figure's FAR curves, whether the first lies above the second."""
    curves = [r.ee(figure, **curve) for curve in EXPERIMENTS[figure].curves]
    upper, lower = (np.concatenate([curves[pair[side]] for pair in pairs]) for side in (0, 1))
    return always_above(upper, lower)


def _small_at(r: Results, figure: str, index: int) -> Finding:
    curves = _curves(r, figure)
    verdicts = [exceeds(SMALL * curve[curve.mean(axis=1).argmax()], curve[index]) for curve in curves]
    return Finding(f"at most {max(curve[index].mean() for curve in curves):.1f} Mbit/J", together(verdicts))


def _levels_off(r: Results) -> Finding:
    curves = _curves(r, "snr")
    flat = together(exceeds(curve[-2], FLAT * curve[-1]) for curve in curves)
    step = max(gain_percent(curve[-1], curve[-2]).value for curve in curves)
    return Finding(f"the last 10 dB add at most {step:.1f}%", together([rises(curves), flat]))


def _plateaus(r: Results) -> Finding:
    few, many = (np.array([r.ee("snr", name, num_users=k)[-1] for name in SCHEMES]) for k in (4, 8))
    return Finding(
        f"FAR: {few[0].mean():.1f} against {many[0].mean():.1f} Mbit/J", always_above(few, many).verdict
    )


def _far_best(r: Results, figure: str) -> Finding:
    far = np.tile(r.ee(figure), (2, 1))
    others = np.concatenate([r.ee(figure, name) for name in SCHEMES[1:]])
    served = (far + others).any(axis=1)  # where nothing is feasible there is nothing to rank
    return always_above(far[served], others[served])


def _gains(r: Results, figure: str, stated: tuple[float, float], users: int = 4) -> Finding:
    far = r.ee(figure, num_users=users)
    return both(
        *(
            largest_gain(far, r.ee(figure, name, num_users=users), s)
            for name, s in zip(SCHEMES[1:], stated, strict=True)
        )
    )


def _can_lie_below(r: Results) -> Finding:
    few, many = (
        r.ee("bandwidth", num_users=4, min_rate_bps=2e6),
        r.ee("bandwidth", num_users=8, min_rate_bps=0.5e6),
    )
    opposite = always_above(few, many)
    return Finding(
        f"K = 4 is {opposite.measured}", {HOLDS: FAILS, FAILS: HOLDS, UNKNOWN: UNKNOWN}[opposite.verdict]
    )


def _same_trends(r: Results) -> Finding:
    agree = []
    for figure in ("min-rate", "snr", "bandwidth"):
        curves = [r.ee(figure, **curve) for curve in EXPERIMENTS[figure].curves]
        signs = {exceeds(curve[-1], curve[0]) for curve in curves}
        agree.append(FAILS if {HOLDS, FAILS} <= signs else UNKNOWN if UNKNOWN in signs else HOLDS)
    return Finding(f"all K clearly move the same way in {agree.count(HOLDS)} of 3 sweeps", together(agree))


def _at(r: Results, name: str | None, noise_dbm: float) -> Array:
    return np.asarray(r.ee("bs-noise", name, bs_noise_dbm=noise_dbm)[0])


def _keeps(
    r: Results, names: tuple[str | None, ...], span_dbm: tuple[int, int], share: float, more: bool
) -> Finding:
    """Whether the schemes keep more, or less, than `share` of their EE across a span of BS noise."""
    pairs = [(_at(r, name, span_dbm[1]), _at(r, name, span_dbm[0])) for name in names]
    kept = ", ".join(f"{after.mean() / max(before.mean(), 1e-30):.0%}" for after, before in pairs)
    verdicts = [
        exceeds(after, share * before) if more else exceeds(share * before, after) for after, before in pairs
    ]
    return Finding(f"{kept} left from {span_dbm[0]} to {span_dbm[1]} dBm", together(verdicts))


def _baselines_meet(r: Results) -> Finding:
    quiet, noisy = (np.abs(_at(r, "sris", level) - _at(r, "afr", level)) for level in (-110, -85))
    return Finding(
        f"gap {quiet.mean():.1f} Mbit/J at -110 dBm, {noisy.mean():.1f} at -85", exceeds(quiet, noisy)
    )


def _headline(r: Results, name: str, figure: str, stated: float) -> Finding:
    far, other = (
        r.ee(figure, each, num_users=4, bs_noise_dbm=_NOISE_DBM[r.reading])[0] for each in (None, name)
    )
    gain = gain_percent(far, other)
    return Finding(f"{gain.text('+.1f')}%", matches(gain, stated, len(far)))


def _claim(figure: str, statement: str, check: Callable[..., Finding], *arguments: Any) -> Claim:
    return Claim(figure, statement, lambda results: check(results, *arguments))


CLAIMS = {
    "1": _claim("convergence", "Round 0 is feasible and the objective rises", _monotone),
    "2": _claim("convergence", "3, 2 and 1 rounds for K = 4, 8 and 16", _round_counts),
    "3": _claim("convergence", "Lower rate floors take more rounds", _lower_floors, True),
    "4": _claim("convergence", "Lower rate floors end at higher EE", _lower_floors, False),
    "5": _claim("min-rate", "EE falls with Rmin for K = 4, 8 and 16", _trend, "min-rate", -1),
    "6": _claim("min-rate", "K = 4 is highest at every Rmin", _ordered, "min-rate", (0, 1), (0, 2)),
    "7": _claim("snr", "All EEs are very small at low SNR", _small_at, "snr", 0),
    "8": _claim("snr", "They rise and then level off", _levels_off),
    "9": _claim("snr", "The plateau is higher for fewer users", _plateaus),
    "10": _claim("snr", "FAR beats SRIS and AFR at every SNR and K", _far_best, "snr"),
    "11": _claim("snr", "K = 4: by up to 15.65% and 39.94%", _gains, "snr", (15.65, 39.94)),
    "12": _claim("snr", "K = 8: by up to 18.35% and 38.36%", _gains, "snr", (18.35, 38.36), 8),
    "13": _claim("bandwidth", "EE rises with bandwidth", _trend, "bandwidth", 1),
    "14": _claim("bandwidth", "Fewer users give higher EE", _ordered, "bandwidth", (0, 2), (1, 3)),
    "15": _claim("bandwidth", "(K = 4, 2 Mbps) can lie below (K = 8, 0.5 Mbps)", _can_lie_below),
    "16": _claim("several", "FAR's trends are alike for every K", _same_trends),
    "17": _claim("distance", "All three EEs fall with distance", _trend, "distance", -1),
    "18": _claim("distance", "FAR is always best", _far_best, "distance"),
    "19": _claim("distance", "By up to 13.74% and 19.15%", _gains, "distance", (13.74, 19.15)),
    "20": _claim("bs-noise", "All three are flat up to -110 dBm", _keeps, SCHEMES, (-170, -110), FLAT, True),
    "21": _claim(
        "bs-noise", "SRIS and AFR fall rapidly above -100 dBm", _keeps, SCHEMES[1:], (-100, -85), RAPID, False
    ),
    "22": _claim("bs-noise", "SRIS and AFR approach each other", _baselines_meet),
    "23": _claim(
        "bs-noise",
        "FAR falls rapidly only above -85 dBm",
        lambda r: both(
            _keeps(r, (None,), (-110, -85), RAPID, True), _keeps(r, (None,), (-85, -70), RAPID, False)
        ),
    ),
    "24": _claim("bs-noise", "All are very small at -60 dBm", _small_at, "bs-noise", -1),
    "25": _claim("bs-noise", "FAR is always best", _far_best, "bs-noise"),
    "26": _claim("bs-noise", "By up to 23.39% and 32.25%", _gains, "bs-noise", (23.39, 32.25)),
    "27": _claim("relay-antennas", "EE rises with the FAR-U's antennas", _trend, "relay-antennas", 1),
    "28": _claim(
        "relay-antennas", "A lower Rmin gives higher EE at each number", _ordered, "relay-antennas", (0, 2)
    ),
    "29a": _claim(
        "abstract", "23.39% more EE than STAR-RIS, at this BS noise", _headline, "sris", "bs-noise", 23.39
    ),
    "29b": _claim(
        "abstract", "39.94% more EE than the AF relay, at this BS noise", _headline, "afr", "snr", 39.94
    ),
}


def _find(claim: Claim, results: Results) -> Finding:
    try:
        return claim.check(results)
    except MissingData as error:
        return Finding(str(error), UNKNOWN)


def claim_rows(studies: Studies) -> list[dict[str, str]]:
    """A row for each claim and reading; a claim about a sweep of the BS noise has one for both."""
    rows = []
    for number, claim in CLAIMS.items():
        readings = EXPERIMENTS[claim.figure].readings if claim.figure in EXPERIMENTS else READINGS
        for reading in readings:
            noise = f"{_NOISE_DBM[reading]} dBm" if len(readings) > 1 else "swept"
            finding = _find(claim, Results(studies, reading))
            rows.append(
                {
                    "claim": number,
                    "figure": claim.figure,
                    "statement": claim.statement,
                    "bs_noise": noise,
                    **finding._asdict(),
                }
            )
    return rows


def claims_table(rows: list[dict[str, str]]) -> Table:
    """The rows as a table to read."""
    note = "Verdicts rest on paired 95% intervals. Gains are over SRIS, then AFR. Convergence: `paper`."
    return Table(
        ["claim", "figure", "the paper", "BS noise", "measured", "verdict"],
        [list(row.values()) for row in rows],
        6,
        (note,),
    )
