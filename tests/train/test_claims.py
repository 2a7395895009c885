"""Every verdict follows the data: each claim is fed results on which it holds, and ones on which it fails."""

import numpy as np
import pytest

import farenv
from train.methods import Settings, find_methods
from train.paper.claims import CLAIMS, claim_rows
from train.paper.data import Results
from train.paper.experiments import Part, nominal_snr_db
from train.paper.headline import headline_rows
from train.paper.scope import Scope
from train.paper.verdicts import FAILS, HOLDS, UNKNOWN, always_above, exceeds, largest_gain, rises
from train.studies.points import Outcome, Point
from train.studies.results import Study

NOISE = np.random.default_rng(0).normal(size=(3, 40))
NOISE -= NOISE.mean(axis=1, keepdims=True)
BASE = 40 + 5 * NOISE[0] + np.array([[0], [5], [10]])


def test_verdicts_follow_the_paired_interval():
    assert [exceeds(BASE[0] + shift + NOISE[1], BASE[0]) for shift in (1, -1, 0.1)] == [HOLDS, FAILS, UNKNOWN]
    assert exceeds(BASE[0, :3] + 9, BASE[0, :3]) == UNKNOWN
    assert always_above(BASE + np.array([[3], [3], [-3]]), BASE).verdict == FAILS
    orders = [0, 1, 2], [2, 1, 0], [0, 2, 1], [0, 0, 0]
    assert [rises([BASE[order]]) for order in orders] == [HOLDS, FAILS, FAILS, UNKNOWN]


def test_by_up_to_is_judged_over_all_points():
    better = BASE * np.array([[1.1], [1.2339], [1.2]])
    assert largest_gain(better + NOISE, BASE, 23.39).verdict == HOLDS
    assert largest_gain(better + NOISE, BASE, 39.94).verdict == FAILS
    assert largest_gain(better + NOISE, BASE, 10).verdict == FAILS  # right at one point, exceeded at others
    assert largest_gain(better + 15 * NOISE, BASE, 23.39).verdict == UNKNOWN


@pytest.mark.parametrize("gain_db", [0, -30])
def test_the_nominal_snr(gain_db):
    expected = 10 * np.log10(10**-2.5 * 50**-2.6 * np.hypot(5, 49.7) ** -2.6 / 10**-13.4) + 2 * gain_db
    assert nominal_snr_db(farenv.Scenario(reference_gain_db=gain_db)) == pytest.approx(expected)


def as_the_paper_says(figure, relay, s):
    """Mean EE, and the rounds that it takes, in a world where every claim is true."""
    users, floor, noise_dbm = s.num_users, s.min_rate_bps / 1e6, s.bs_noise_dbm
    stated = {"snr": (15.65, 39.94) if users == 4 else (18.35, 38.36), "distance": (13.74, 19.15)}
    gains = dict(zip(("sris", "afr"), stated.get(figure, (23.39, 32.25)), strict=True))
    ee = (
        (60 - users - 4 * floor)
        * s.bandwidth_hz
        / 1e7
        * s.num_relay_in_antennas
        / 4
        * 100
        / s.user_center_m[1]
    )
    if figure == "snr":
        ee *= np.interp(noise_dbm, [-184, -174, -54], [1, 0.99, 0.02])
    if figure == "bs-noise":
        ee *= np.interp(noise_dbm, [-110, -100, -85, -70, -60], [1, 1, 0.53, 0.2, 0.02])
        quiet = {"sris": 5, "afr": 20}
        gains = {name: np.interp(noise_dbm, [-100, -85], [quiet[name], gains[name]]) for name in gains}
    rounds = {4: 3, 8: 2}.get(users, round(1 + 10 * max(1 - floor, 0)))
    return ee / (1 + gains.get(relay, 0) / 100), rounds


def the_other_way(figure, relay, s):
    """The same in a world where every claim is false."""
    users, floor, noise_dbm = s.num_users, s.min_rate_bps / 1e6, s.bs_noise_dbm
    ee = (20 + users + (10 if users < 16 or figure != "min-rate" else -1) * floor) * s.user_center_m[1]
    ee /= s.bandwidth_hz / 1e6 * s.num_relay_in_antennas
    if figure in ("snr", "bs-noise"):
        ee *= np.interp(noise_dbm, [-184, -170, -110, -60], [0.5, 1, 0.8, 1])
    factor = {"sris": 2, "afr": np.interp(noise_dbm, [-110, -85], [2, 3])}.get(relay, 1)
    return ee * factor, round(50 * floor)


@pytest.fixture(scope="module")
def plans():
    settings = Settings()
    methods = find_methods(["fast"], settings)
    return Scope(
        base=farenv.Scenario(), methods=methods, settings=settings, draws=6, paper_draws=6, quick=False
    ).plans()


def planted(plans, paper_world, fast_world, status="converged"):
    rng, studies = np.random.default_rng(0), {}
    for part, own in plans.items():
        points = []
        for plan in own:
            point = Point(plan.values, plan.scenario, np.ones(6), np.zeros(6, bool))
            for name in (method.name for method in plan.methods):
                world = paper_world if part.by_paper or name == "paper" else fast_world
                mean, rounds = world(part.figure, name, plan.scenario)
                scatter = rng.normal(size=6)
                ee = mean * (1 + 0.02 * NOISE[0, :6]) * (1 + 1e-3 * (scatter - scatter.mean()))
                shares = np.linspace(0.3 if world is as_the_paper_says else 0.96, 1, rounds + 1)
                point.outcomes[name] = Outcome(
                    ee_mbit_per_j=ee,
                    feasible=np.ones(6, bool),
                    seconds=np.ones(6),
                    relay="far",
                    solver_failures=0,
                    history_mbit_per_j=np.outer(ee, shares).tolist() if name in ("paper", "sca") else [],
                    status=[status if name == "paper" else "converged"] * 6,
                )
            points.append(point)
        studies[part] = Study([method.name for method in own[0].methods], points, {})
    return studies


def verdicts(studies, optimiser):
    found = {number: set() for number in CLAIMS}
    for row in claim_rows(studies):
        if row["optimiser"] == optimiser:
            found[row["claim"]].add(row["verdict"])
    return found


@pytest.mark.parametrize("paper_is_right", [True, False])
def test_each_claim_goes_either_way_under_each_optimiser(plans, paper_is_right):
    worlds, expected = (as_the_paper_says, the_other_way), (HOLDS, FAILS)
    if not paper_is_right:
        worlds, expected = worlds[::-1], expected[::-1]
    studies = planted(plans, *worlds)
    assert verdicts(studies, "paper") == {number: {expected[0]} for number in CLAIMS}
    no_rounds = {number: {UNKNOWN} for number in "123"}
    assert verdicts(studies, "fast") == {number: {expected[1]} for number in CLAIMS} | no_rounds


@pytest.mark.parametrize(("counts", "verdict"), [((3, 2, 1), HOLDS), ((1, 2, 1), FAILS), ((3, 2, 3), FAILS)])
def test_too_few_rounds_refute_the_stated_counts_as_too_many_do(plans, counts, verdict):
    studies = planted(plans, as_the_paper_says, as_the_paper_says)
    for point, rounds in zip(studies[Part("convergence", "thermal-bs")].points, counts, strict=False):
        point.outcomes["paper"].history_mbit_per_j[:] = [list(range(1, rounds + 2))] * 6
    assert CLAIMS["2"].check(Results(studies, "thermal-bs", by_paper=True)).verdict == verdict


def test_runs_that_were_cut_off_or_failed_decide_nothing(plans):
    studies = planted(plans, as_the_paper_says, as_the_paper_says, status="round limit")
    del studies[Part("distance", "thermal-bs", by_paper=True)].points[0].outcomes["sris"]
    open_claims = {number for number, found in verdicts(studies, "paper").items() if UNKNOWN in found}
    assert open_claims == {"1", "2", "3", "4", "17", "18", "19"}


def test_the_headline_gains_pair_each_optimiser_with_its_own_baselines(plans):
    def slowly(figure, relay, scenario):
        return {"sris": 20, "afr": 25}.get(relay, 30), 30

    rows = headline_rows(planted(plans, slowly, as_the_paper_says))[:4]
    assert [(row["optimiser"], row["converged"]) for row in rows] == [
        ("paper, 3 rounds", "0 of 6"),
        ("paper, 15 rounds", "0 of 6"),
        ("paper", "6 of 6"),
        ("fast", "6 of 6"),
    ]
    gains = [[row["over_sris_percent"], row["over_afr_percent"]] for row in rows]
    np.testing.assert_allclose(gains, [[44.6, 15.68], [47, 17.6], [50, 20], [23.39, 32.25]], atol=0.05)
