"""`robust`, and the mean over sampled channels that it climbs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import farenv
from classical import solve_fast, solve_robust
from classical.search import robust
from farenv.kernel.search.sampled import LEAST_WIDTH, POWER_EXPONENT, WIDTH_SHARE, SampledChannels
from farenv.model.estimates import on_true_channel, plausible_draws
from farenv.model.packing import pack_designs, unpack_designs
from tests.cases import EDGES, LINKS, OBJECTIVES, assert_same, on_link

ERRORS = {"csi_gain_error": 0.05, "csi_angle_error_rad": 0.2}


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("link", LINKS)
def test_the_merit_and_its_gradient_are_those_of_the_scorer(link, objective):
    scenario, rng = on_link(link, objective, **ERRORS), np.random.default_rng(0)
    draw = farenv.sample_draws(scenario, 1)
    samples, start = plausible_draws(scenario, draw, 16, 0), farenv.starting_designs(scenario, draw)
    x = pack_designs(scenario, replace(start, power_w=start.power_w / 2))[0]
    precoders = start.precoders[0].conj().T.copy().view(float).ravel() if link == "downlink" else []
    z = np.append(x, 1.3 * np.array(precoders))

    def scores_of(z):
        designs = unpack_designs(scenario, samples, np.tile(z[: len(x)], (16, 1)))
        if link == "downlink":
            columns = z[len(x) :].view(complex).reshape(scenario.num_users, -1).conj().T
            designs = replace(designs, precoders=np.tile(columns, (16, 1, 1)))
        return farenv.score(scenario, samples, on_true_channel(scenario, samples, designs))

    widths = LEAST_WIDTH + WIDTH_SHARE * np.log(scores_of(z).sinr).std(axis=0)

    def merit(z):
        scores = scores_of(z)
        values = 10 ** (-POWER_EXPONENT * scores.value / 10) if objective == "power" else scores.value
        return np.log(np.mean(values * expit(np.log(scores.sinr / scenario.min_sinrs) / widths).prod(axis=1)))

    channels = SampledChannels(scenario, samples, 1, len(z), np.float32)
    gradient = channels.gradients(z[None, None], 0)[0, 0]
    for direction in rng.normal(size=(3, len(z))):
        slope = (merit(z + 1e-7 * direction) - merit(z - 1e-7 * direction)) / 2e-7
        assert gradient @ direction == pytest.approx(slope, abs=1e-3 * np.linalg.norm(gradient))
    # The kernel has units of its own, so only differences of merits can be compared.
    near = z + 1e-3 * gradient / np.linalg.norm(gradient)
    merits = channels.merits(np.array([[z, near]]))[0]
    assert merits[1] - merits[0] == pytest.approx(merit(near) - merit(z), rel=0.3)


def mean_scores(scenario, draws, designs):
    """The scores on channels that the search has not sampled."""
    others = plausible_draws(scenario, farenv.estimate_draws(scenario, draws), 32, seed=7)
    copies = designs[np.arange(len(draws)).repeat(32)]
    return farenv.score(scenario, others, on_true_channel(scenario, others, copies))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("link", LINKS)
def test_it_beats_trusting_the_estimate(link, objective):
    scenario = on_link(link, objective, csi_angle_error_rad=0.3)
    draws = farenv.sample_draws(scenario, 3)
    own, trusting = (
        mean_scores(scenario, draws, solve(scenario, draws, effort="low", jobs=1))
        for solve in (solve_robust, solve_fast)
    )
    assert {name for names in own.broken for name in names} <= {"rate"}
    if objective == "power":
        assert own.feasible.mean() > 0.9 > 0.3 > trusting.feasible.mean()
    else:
        assert own.counted_value.mean() > 1.05 * trusting.counted_value.mean()


def test_without_errors_it_is_fast():
    draws = farenv.sample_draws("multipath", 2)
    own, other = (solve("multipath", draws, effort="low") for solve in (solve_robust, solve_fast))
    assert_same(replace(own, seconds=None), replace(other, seconds=None))


@pytest.mark.parametrize("link", ["relay", "downlink"])
def test_it_sees_only_the_estimate_of_its_own_draw(link, monkeypatch):
    scenario = on_link(link, "ee", **ERRORS)
    draws = farenv.sample_draws(scenario, 3)
    start = farenv.starting_designs(scenario, farenv.estimate_draws(scenario, draws))
    designs = solve_robust(scenario, draws, start, effort="low", jobs=2)
    estimate = farenv.estimate_draws(scenario, draws[2])
    monkeypatch.setattr(robust, "estimate_draws", lambda *_: estimate)
    of_another_truth = solve_robust(scenario, draws[0], start[2], effort="low")
    np.testing.assert_array_equal(
        pack_designs(scenario, of_another_truth), pack_designs(scenario, designs[2])
    )


@pytest.mark.parametrize("link", ["relay", "downlink"])
def test_held_fields_keep_their_start(link):
    scenario = on_link(link, "ee", **ERRORS)
    draws = farenv.sample_draws(scenario, 2)
    designs = solve_robust(scenario, draws, effort="low", held=["bs_antennas_m"])
    np.testing.assert_array_equal(
        designs.bs_antennas_m, farenv.starting_designs(scenario, draws).bs_antennas_m
    )


@pytest.mark.parametrize("name", ["zero power", "one of each", "tightest grid", "more users than antennas"])
def test_it_keeps_all_limits_at_the_edges(name):
    scenario = EDGES[name].replace(**ERRORS)
    draws = farenv.sample_draws(scenario, 2)
    scores = farenv.score(scenario, draws, solve_robust(scenario, draws, effort="low"))
    assert {name for names in scores.broken for name in names} <= {"rate"}
