"""The paper's claims about its figures, each with the check that judges it under both optimisers."""

from collections.abc import Callable
from typing import Any, NamedTuple

from train.paper import convergence_checks as rounds
from train.paper import sweep_checks as sweeps
from train.paper.data import MissingData, Results, Studies, optimisers
from train.paper.experiments import NOISE_DBM, READINGS, readings_of
from train.paper.sweep_checks import SCHEMES
from train.paper.verdicts import FLAT, RAPID, UNKNOWN, Finding
from train.studies.tables import Table


class Claim(NamedTuple):
    """A statement about a figure, in short, and its check."""

    figure: str
    statement: str
    check: Callable[[Results], Finding]


def _claim(figure: str, statement: str, check: Callable[..., Finding], *arguments: Any) -> Claim:
    return Claim(figure=figure, statement=statement, check=lambda results: check(results, *arguments))


CLAIMS = {
    "1": _claim("convergence", "From a feasible start the objective rises, and converges", rounds.converges),
    "2": _claim("convergence", "3, 2 and 1 rounds for K = 4, 8 and 16", rounds.round_counts, (3, 2, 1)),
    "3": _claim("convergence", "Lower minimum rates take more rounds", rounds.lower_min_rates_take_longer),
    "4": _claim("convergence", "Lower minimum rates end at higher EE", rounds.lower_min_rates_end_higher),
    "5": _claim("min-rate", "EE falls with Rmin for K = 4, 8 and 16", sweeps.trend, "min-rate", -1),
    "6": _claim("min-rate", "K = 4 is highest at every Rmin", sweeps.ordered, "min-rate", (0, 1), (0, 2)),
    "7": _claim("snr", "All EEs are very small at low SNR", sweeps.small_at, "snr", 0),
    "8": _claim("snr", "They rise and then level off", sweeps.levels_off),
    "9": _claim("snr", "The plateau is higher for fewer users", sweeps.plateaus),
    "10": _claim("snr", "FAR beats SRIS and AFR at every SNR and K", sweeps.far_best, "snr"),
    "11": _claim(
        "snr", "K = 4: by up to 15.65% and 39.94%", sweeps.gains, "snr", {"sris": 15.65, "afr": 39.94}
    ),
    "12": _claim(
        "snr", "K = 8: by up to 18.35% and 38.36%", sweeps.gains, "snr", {"sris": 18.35, "afr": 38.36}, 8
    ),
    "13": _claim("bandwidth", "EE rises with bandwidth", sweeps.trend, "bandwidth", 1),
    "14": _claim("bandwidth", "Fewer users give higher EE", sweeps.ordered, "bandwidth", (0, 2), (1, 3)),
    "15": _claim("bandwidth", "(K = 4, 2 Mbps) can lie below (K = 8, 0.5 Mbps)", sweeps.can_lie_below),
    "16": _claim("several", "FAR's trends are alike for every K", sweeps.same_trends),
    "17": _claim("distance", "All three EEs fall with distance", sweeps.trend, "distance", -1),
    "18": _claim("distance", "FAR is always best", sweeps.far_best, "distance"),
    "19": _claim(
        "distance", "By up to 13.74% and 19.15%", sweeps.gains, "distance", {"sris": 13.74, "afr": 19.15}
    ),
    "20": _claim(
        "bs-noise", "All three are flat up to -110 dBm", sweeps.keeps, SCHEMES, (-170, -110), FLAT, True
    ),
    "21": _claim(
        "bs-noise",
        "SRIS and AFR fall rapidly above -100 dBm",
        sweeps.keeps,
        SCHEMES[1:],
        (-100, -85),
        RAPID,
        False,
    ),
    "22": _claim("bs-noise", "SRIS and AFR approach each other", sweeps.baselines_meet),
    "23": _claim("bs-noise", "FAR falls rapidly only above -85 dBm", sweeps.far_falls_late),
    "24": _claim("bs-noise", "All are very small at -60 dBm", sweeps.small_at, "bs-noise", -1),
    "25": _claim("bs-noise", "FAR is always best", sweeps.far_best, "bs-noise"),
    "26": _claim(
        "bs-noise", "By up to 23.39% and 32.25%", sweeps.gains, "bs-noise", {"sris": 23.39, "afr": 32.25}
    ),
    "27": _claim("relay-antennas", "EE rises with the FAR-U's antennas", sweeps.trend, "relay-antennas", 1),
    "28": _claim(
        "relay-antennas",
        "A lower Rmin gives higher EE at each number",
        sweeps.ordered,
        "relay-antennas",
        (0, 2),
    ),
    "29a": _claim(
        "bs-noise", "Abstract: up to 23.39% over STAR-RIS", sweeps.gains, "bs-noise", {"sris": 23.39}
    ),
    "29b": _claim("snr", "Abstract: up to 39.94% over the AF relay", sweeps.gains, "snr", {"afr": 39.94}),
}


def _find(claim: Claim, results: Results) -> Finding:
    try:
        return claim.check(results)
    except MissingData as error:
        return Finding(str(error), UNKNOWN)


def claim_rows(studies: Studies) -> list[dict[str, str]]:
    """A row for each claim, reading and optimiser; a sweep of the BS noise covers both readings."""
    return [
        {
            "claim": number,
            "figure": claim.figure,
            "statement": claim.statement,
            "bs_noise": f"{NOISE_DBM[reading]} dBm" if readings_of(claim.figure) == READINGS else "swept",
            "optimiser": results.far,
            **_find(claim, results)._asdict(),
        }
        for number, claim in CLAIMS.items()
        for reading in readings_of(claim.figure)
        for results in optimisers(studies, reading)
    ]


def claims_table(rows: list[dict[str, str]]) -> Table:
    """The rows as a table to read."""
    return Table(
        header=["claim", "figure", "the paper", "BS noise", "optimiser", "measured", "verdict"],
        rows=[list(row.values()) for row in rows],
        labels=7,
        notes=(
            "Verdicts rest on paired 95% intervals. Gains are over SRIS, then AFR. Beside the paper's own "
            "algorithm the baselines get one local ascent, and beside any other a search with restarts.",
        ),
    )
