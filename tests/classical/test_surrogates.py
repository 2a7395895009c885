"""Each convex problem is read at a chosen point, and compared with the truth there."""

import cvxpy as cp
import numpy as np
import pytest

import farenv
from classical.alternating.algorithm1 import placement_problem, placement_values
from classical.alternating.antenna_moves import antennas, cut_values
from classical.alternating.held_step import HeldMover, held_values
from classical.alternating.iterate import Iterate, sinrs
from classical.alternating.joint_step import joint_problem, joint_values
from classical.alternating.mmse_step import MmseMover
from classical.alternating.phase_bounds import expand
from classical.alternating.power_step import power_problem, power_values
from farenv.model.grids import smallest_gap
from tests.cases import finite_differences, mmse_scores, sized

pytestmark = pytest.mark.filterwarnings("ignore:Power atom", "ignore:Solution may be inaccurate")


def held_iterate(seed, **values):
    scenario = sized(3, 3, 2, 4, min_rate_bps=0, **values)
    draw = farenv.sample_draws(scenario, 1, seed)
    iterate = Iterate(scenario, draw, farenv.starting_designs(scenario, draw))
    iterate.hold_combiners()
    return iterate


def true_gain(iterate, x):
    return (
        np.log1p(farenv.score(iterate.scenario, iterate.draw, iterate.channel(x)[1]).sinr).sum()
        - iterate.rates.sum()
    )


def surrogate_at(problem, values, *pins):
    """The problem's best objective with its decision pinned, or None where it is infeasible."""
    for name, value in values.items():
        problem.parameters[name].value = value
    pinned = cp.Problem(
        problem.problem.objective, problem.problem.constraints + [v == value for v, value in pins]
    )
    pinned.solve(cp.CLARABEL, ignore_dpp=True)
    return pinned.value if pinned.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else None


def test_every_problem_is_dpp():
    iterate = held_iterate(0)
    problems = [
        placement_problem(3, 2.6),
        HeldMover(iterate).problem,
        joint_problem(3, 4),
        power_problem(3),
        *MmseMover(iterate).problems.values(),
    ]
    assert all(each.problem.is_dcp(dpp=True) for each in problems)


@pytest.mark.parametrize("exponent", [1.6, 2.6])
def test_placement_is_a_tight_lower_bound(exponent):
    iterate = held_iterate(1, path_loss_exponent=exponent)
    problem, values = placement_problem(3, exponent), placement_values(iterate)
    assert surrogate_at(problem, values, (problem.move_m, 0)) == pytest.approx(0, abs=1e-6)
    for move in np.random.default_rng(0).uniform(values["low"], values["high"], (5, 2)):
        truth = true_gain(iterate, iterate.x + np.pad(np.tile(move, 2), (0, len(iterate.x) - 4)))
        assert truth - 0.05 < surrogate_at(problem, values, (problem.move_m, move)) <= truth + 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_phase_bounds_hold_over_the_whole_region(seed):
    iterate, rng = held_iterate(seed), np.random.default_rng(seed)
    for antenna in antennas(iterate):
        z, here = expand(iterate, antenna), iterate.x[antenna.at : antenna.at + 2]
        for reach in (1e-5, 1e-3, 1e-2, 1e-1, 1):
            x = iterate.x.copy()
            x[antenna.at : antenna.at + 2] = np.clip(here + reach * rng.normal(size=2), 0, 0.9)
            move, (channel, design) = x[antenna.at : antenna.at + 2] - here, iterate.channel(x)
            users, noise = channel.at_bs()
            true = design.combiners[0].conj().T @ np.hstack([users[0] * np.sqrt(design.power_w), noise[0]])
            # Both bounds on |z|² follow from this one on the remainder.
            assert np.all(
                np.abs(true - z.value - z.slope_per_m @ move)
                <= z.curvature_per_m2 * (move @ move) / 2 + 1e-10
            )


def test_the_held_step_is_a_tight_lower_bound_in_every_block():
    iterate, rng = held_iterate(2), np.random.default_rng(0)
    problem = HeldMover(iterate).problem
    for antenna in (each for each in antennas(iterate) if each.number == 1):
        values, unit_m = held_values(iterate, antenna)
        assert surrogate_at(problem, values, (problem.move, 0)) == pytest.approx(0, abs=1e-6)
        for move in 0.1 * rng.normal(size=(3, 2)):
            x = iterate.x.copy()
            x[antenna.at : antenna.at + 2] += move * unit_m
            assert surrogate_at(problem, values, (problem.move, move)) <= true_gain(iterate, x) + 1e-6


def test_the_joint_step_is_a_tight_lower_bound():
    iterate, rng = held_iterate(3), np.random.default_rng(0)
    problem, (values, frames) = joint_problem(3, 4), joint_values(iterate)
    now = np.linalg.solve(frames, iterate.combiners[0].T[..., None])[..., 0]
    now /= np.linalg.norm(now, axis=1, keepdims=True)
    for spread in (0, 0.03, 0.1, 0.1):
        aim, inverse = now + spread * rng.normal(size=(3, 8)).view(complex), 1 + spread * rng.random(3)
        pins = (problem.combiners, np.hstack([aim.real, aim.imag])), (problem.inverse_power, inverse)
        bound = surrogate_at(problem, values | {"cost": np.zeros(3)}, *pins)
        iterate.combiners = (frames @ aim[..., None])[..., 0].T[None]
        truth = true_gain(iterate, iterate.with_powers(iterate.power_w() / inverse))
        assert bound <= truth + 1e-6
        assert spread or bound == pytest.approx(0, abs=1e-6)


def test_the_power_step_is_a_tight_lower_bound():
    rng = np.random.default_rng(0)
    gains, power, problem = 50 * rng.exponential(size=(3, 3)), rng.uniform(0.3, 1, 3), power_problem(3)
    values, unit = power_values(gains, power, np.ones(3), np.zeros(3), 0.7)

    def truth(p):
        return np.log1p(sinrs(gains, p)).sum() - 0.7 * p.sum()

    def bound(p):
        return surrogate_at(problem, values, (problem.level, p / unit))

    for other in rng.random((5, 3)):
        assert bound(other) - bound(power) <= truth(other) - truth(power) + 1e-7
        near = power + 1e-3 * (other - power)
        assert bound(near) - bound(power) == pytest.approx(truth(near) - truth(power), abs=2e-5)


def test_the_mmse_step_has_the_true_slope():
    scenario = sized(3, 2, 2, 2, min_rate_bps=5e7, max_power_dbm=35)
    draw = farenv.sample_draws(scenario, 1)
    iterate = Iterate(scenario, draw, farenv.starting_designs(scenario, draw))
    mover, moving = MmseMover(iterate), antennas(iterate)
    entries, units = mover.directions(moving)

    def objective(change):
        x = iterate.x.copy()
        x[entries] += change * units
        scores = mmse_scores(scenario, draw, x)
        return np.log1p(scores.sinr).sum() - iterate.value * scores.total_power_w[0]

    assert objective(np.zeros(len(units))) == pytest.approx(0, abs=1e-8)
    np.testing.assert_allclose(
        mover.objective_slope(moving), finite_differences(objective, np.zeros(len(units))), atol=1e-6
    )


def test_neighbours_without_a_cut_are_out_of_reach():
    scenario = sized(1, 1, 1, 16, region_size_m=3)
    draw = farenv.sample_draws(scenario, 1)
    iterate = Iterate(scenario, draw, farenv.starting_designs(scenario, draw))
    antenna = antennas(iterate)[3 + 5]
    cuts, points = (
        cut_values(scenario, iterate.x, [antenna], np.ones(1)),
        iterate.x[antenna.array].reshape(-1, 2),
    )
    moves = np.random.default_rng(0).uniform(-1, 1, (20_000, 2))
    moves = moves[
        np.all(cuts["normal_x"] * moves[:, :1] + cuts["normal_z"] * moves[:, 1:] <= cuts["room"], axis=1)
    ]
    gaps = np.linalg.norm((points[5] + moves)[:, None] - np.delete(points, 5, axis=0), axis=-1)
    assert len(moves) > 500 and gaps.min() >= 0.15


def test_whatever_the_cuts_allow_keeps_the_spacing():
    iterate, rng = held_iterate(0, region_size_m=0.25), np.random.default_rng(0)
    array = [antenna for antenna in antennas(iterate) if antenna.block == "bs_antennas_m"]
    for moving in (array[:1], array):
        cuts, allowed = cut_values(iterate.scenario, iterate.x, moving, np.ones(len(moving))), 0
        for moves in (
            rng.uniform(0, 0.12, (2000, len(moving), 2))
            * np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]])[: len(moving)]
            * rng.random((2000, 1, 1))
        ):
            if np.all(cuts["normal_x"] * moves[:, :1] + cuts["normal_z"] * moves[:, 1:] <= cuts["room"]):
                points = iterate.x[array[0].array].reshape(-1, 2).copy()
                points[: len(moving)] += moves
                allowed += 1
                assert smallest_gap(points) >= 0.15
        assert 100 < allowed < 2000
