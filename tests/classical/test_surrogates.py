"""Each convex problem is read at a chosen point, and compared with the truth there."""

import cvxpy as cp
import numpy as np
import pytest

import farenv
from classical.alternating.algorithm1 import placement_problem, placement_values
from classical.alternating.algorithm4 import run_algorithm4
from classical.alternating.antenna_moves import antennas, cut_values, spacing_cuts, spacing_m_of
from classical.alternating.convex import SINR_SURPLUS, Subproblem
from classical.alternating.fixed_combiners.bounds import expand, moved_signals
from classical.alternating.fixed_combiners.problem import MoveProblem, best_move, lagrangian
from classical.alternating.fixed_combiners.signals import Signals
from classical.alternating.iterate import Iterate, sinrs
from classical.alternating.joint_step import JointStep
from classical.alternating.mmse_step import MmseMover
from classical.alternating.power_step import power_problem, power_values
from farenv.model.designs import ANTENNA_FIELDS
from farenv.model.grids import smallest_gap
from tests.cases import finite_differences, mmse_scores, sized

pytestmark = pytest.mark.filterwarnings("ignore:Power atom", "ignore:Solution may be inaccurate")
CHANNELS = {
    "paper": {},
    "paths": {"channel": "multipath"},
    "paths alone": {
        "channel": "multipath",
        "user_rician_factor": 0,
        "bs_rician_factor": 0,
        "num_bs_paths": 2,
    },
}


def paper_iterate(seed, **values):
    scenario = sized(3, 3, 2, 4, min_rate_bps=0, **values)
    draw = farenv.sample_draws(scenario, 1, seed)
    iterate = Iterate(scenario, draw, farenv.starting_designs(scenario, draw))
    iterate.fix_combiners()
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


@pytest.mark.parametrize("compiled", [True, False], ids=["compiled once", "too large for that"])
def test_every_problem_is_dpp_and_gives_the_answer_of_cvxpys_public_solve(compiled, monkeypatch):
    solve, seen = Subproblem.solve, {}

    def recording(problem, **values):
        seen[problem] = values
        return solve(problem, **values)

    monkeypatch.setattr(Subproblem, "solve", recording)
    scenario = sized(3, 2, 2, 2, max_power_dbm=40)
    run_algorithm4(scenario, farenv.sample_draws(scenario, 1), max_rounds=1, sweeps=1)
    assert {type(each).__name__ for each in seen} == {"Placement", "MmseStep", "PowerStep"}
    for problem, values in seen.items():
        assert problem.problem.is_dcp(dpp=True)
        if not compiled:
            monkeypatch.setattr(problem, "_program", None)
        solution = solve(problem, **values)
        assert solution.objective == pytest.approx(surrogate_at(problem, values), abs=1e-5)
        for variable in problem.problem.variables():
            variable.value = solution.of(variable)
        assert problem.problem.objective.value == pytest.approx(solution.objective, abs=1e-5)
        assert max(np.max(each.violation()) for each in problem.problem.constraints) < 1e-5


@pytest.mark.parametrize("exponent", [1.6, 2.6])
def test_placement_is_a_tight_lower_bound(exponent):
    iterate = paper_iterate(1, path_loss_exponent=exponent)
    problem, values = placement_problem(3, exponent), placement_values(iterate)
    assert surrogate_at(problem, values, (problem.move_m, 0)) == pytest.approx(0, abs=1e-6)
    for move in np.random.default_rng(0).uniform(values["low"], values["high"], (5, 2)):
        truth = true_gain(iterate, iterate.x + np.pad(np.tile(move, 2), (0, len(iterate.x) - 4)))
        assert truth - 0.05 < surrogate_at(problem, values, (problem.move_m, move)) <= truth + 1e-6


def true_signals(iterate, x):
    channel, design = iterate.channel(x)
    users, noise = channel.at_bs()
    return design.combiners[0].conj().T @ np.hstack([users[0] * np.sqrt(design.power_w), noise[0]])


def every_antenna(iterate):
    """Each antenna with its array's terms, its place as a complex number, and z."""
    for block, (terms, z) in zip(ANTENNA_FIELDS, Signals(iterate).arrays(iterate.x), strict=False):
        for antenna in (each for each in antennas(iterate) if each.block == block):
            yield antenna, terms, complex(*iterate.x[antenna.at : antenna.at + 2]), z


def moved_to(iterate, antenna, place):
    x = iterate.x.copy()
    x[antenna.at : antenna.at + 2] = place.real, place.imag
    return x


@pytest.mark.parametrize("channel", CHANNELS.values(), ids=CHANNELS)
def test_phase_bounds_hold_over_the_whole_region(channel):
    iterate, rng = paper_iterate(0, **channel), np.random.default_rng(0)
    for antenna, terms, here, signals in every_antenna(iterate):
        z, tightest = expand(terms, antenna.number, here, signals), 0
        for reach in (1e-5, 1e-3, 1e-2, 1e-1, 1):
            move = np.clip([here.real, here.imag] + reach * rng.normal(size=2), 0, 0.9) - [
                here.real,
                here.imag,
            ]
            true = true_signals(iterate, moved_to(iterate, antenna, here + complex(*move)))
            moved = moved_signals(terms, antenna.number, here, complex(*move), signals)
            np.testing.assert_allclose(moved, true, atol=1e-9)
            # Both bounds on |z|² follow from this one on the remainder.
            remainder = np.abs(true - z.value - z.slope_per_m @ move)
            limit = z.curvature_per_m2 * (move @ move) / 2 + 1e-10
            tightest = max(tightest, np.max(remainder / limit))
        assert 0.002 < tightest <= 1


def position_step_as_a_cone_program(problem, unit_m):
    """The paper's problem with its slack variables, stated afresh for cvxpy: (objective, limits)."""
    z, move, gain = problem.z, cp.Variable(2), 0
    normals = np.column_stack([problem.normals.real, problem.normals.imag])
    limits, squared = [normals @ move <= np.minimum(problem.room_m / unit_m, 1e3)], cp.sum_squares(move)
    for k, min_sinr in enumerate(problem.min_sinrs):
        value, slope, bend = z.value[k], z.slope_per_m[k] * unit_m, z.curvature_per_m2[k] * unit_m**2
        others = [source for source in range(len(value)) if source != k]
        rest = 1 + np.sum(np.abs(value[others]) ** 2)
        sinr, (ratio, unwanted) = abs(value[k]) ** 2 / rest, cp.Variable(2)
        sizes = (cp.abs(value[others] + slope[others] @ move) + bend[others] / 2 * squared) / np.sqrt(rest)
        signal = 1 + 2 * np.real(slope[k] / value[k]) @ move - bend[k] / abs(value[k]) * squared
        limits += [
            unwanted >= 1 / rest + cp.sum(cp.square(sizes)),
            cp.square((ratio + unwanted) / 2) <= signal,
            ratio >= min(min_sinr * (1 + SINR_SURPLUS) / sinr, 1),
        ]
        gain += cp.log((1 + sinr * ratio) / (1 + sinr))
    return gain, limits


@pytest.mark.parametrize(
    ("values", "floor_share"),
    [({}, 0), ({"channel": "multipath"}, 1), ({"region_size_m": 0.16, "bs_noise_dbm": -80}, 0.9999)],
    ids=["free", "floors bind", "cuts bind"],
)
def test_the_position_step_solves_the_papers_cone_program_and_is_a_lower_bound(values, floor_share):
    iterate = paper_iterate(2, **values)
    scenario, min_sinrs = iterate.scenario, floor_share * np.expm1(iterate.rates)
    for antenna, terms, here, signals in every_antenna(iterate):
        if antenna.number != 1:
            continue
        points, spacing_m = iterate.x[antenna.array].view(complex), spacing_m_of(scenario, antenna.block)
        cuts = spacing_cuts(points, 1, scenario.region_size_m * (1 + 1j), spacing_m)
        problem = MoveProblem(expand(terms, 1, here, signals), min_sinrs, *cuts)
        found = best_move(problem)
        gain, limits = position_step_as_a_cone_program(problem, 1e-3)
        best = cp.Problem(cp.Maximize(gain), limits).solve(cp.CLARABEL)
        slacks = np.zeros(3 + len(cuts[0]))
        reached = lagrangian(problem, found, 1e-3, 0 * slacks, 1.0, slacks).value
        assert reached == pytest.approx(best, abs=2e-7, rel=1e-4) and slacks.min() > -1e-7
        assert reached <= true_gain(iterate, moved_to(iterate, antenna, here + found)) + 1e-9


def real_form(matrix):
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def joint_step_as_a_cone_program(iterate, price):
    """The paper's problem in the combiners, 1/p and its slack variables: (the maximum, 1/p there)."""
    channel, design = iterate.channel()
    users, relay_noise = (each[0] for each in channel.at_bs())
    heard, count = users * np.sqrt(design.power_w[0]), len(iterate.rates)
    inverse_power = cp.Variable(count)
    gain = -price * design.power_w[0] @ cp.inv_pos(inverse_power)
    limits = [inverse_power >= design.power_w[0] / iterate.scenario.max_powers_w]
    for k, (now, sinr) in enumerate(zip(design.combiners[0].T, np.expm1(iterate.rates), strict=True)):
        combiner, (ratio, unwanted) = cp.Variable(2 * len(now)), cp.Variable(2)
        signal = heard[:, k].conj() @ now
        unit = np.sqrt(sinr) / abs(signal)
        rest = cp.sum_squares(
            real_form(unit * np.vstack([np.eye(len(now)), relay_noise.conj().T])) @ combiner
        )
        for i in set(range(count)) - {k}:
            rest += cp.quad_over_lin(real_form(unit * heard[:, [i]].conj().T) @ combiner, inverse_power[i])
        limits += [
            unwanted >= rest,
            cp.square((ratio + unwanted) / 2)
            <= 2 * real_form(heard[:, [k]].conj().T / signal)[0] @ combiner - inverse_power[k],
            ratio >= min(iterate.min_sinrs[k] * (1 + SINR_SURPLUS) / sinr, 1),
        ]
        gain += cp.log((1 + sinr * ratio) / (1 + sinr))
    return cp.Problem(cp.Maximize(gain), limits).solve(cp.CLARABEL), inverse_power.value


@pytest.mark.parametrize(("price", "floor_share"), [(1, 0), (300, 0), (300, 0.8)])
def test_the_joint_step_solves_the_papers_cone_program_and_is_a_lower_bound(price, floor_share):
    iterate = paper_iterate(3)
    iterate.restart(iterate.with_powers(iterate.power_w() * [1, 0.5, 0.3]))
    iterate.fix_combiners()
    iterate.min_sinrs = floor_share * np.expm1(iterate.rates)
    step = JointStep(iterate)
    y, gain = step.solve(price)
    best, best_y = joint_step_as_a_cone_program(iterate, price)
    assert gain - price * np.sum(iterate.power_w() / y) == pytest.approx(best, abs=1e-6)
    np.testing.assert_allclose(y, best_y, rtol=2e-3)
    assert (
        gain
        <= np.log1p(mmse_scores(iterate.scenario, iterate.draw, step.design(y)).sinr).sum()
        - iterate.rates.sum()
    )


def test_the_power_step_is_a_tight_lower_bound():
    rng = np.random.default_rng(0)
    gains, power, problem = 50 * rng.exponential(size=(3, 3)), rng.uniform(0.3, 1, 3), power_problem(3)
    values, unit = power_values(gains, power, np.ones(3), np.zeros(3), 0.7)

    def truth(p):
        return np.log1p(sinrs(gains, p)).sum() - 0.7 * p.sum()

    def bound(p):
        return surrogate_at(problem, values, (problem.power, p / unit))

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
    iterate, rng = paper_iterate(0, region_size_m=0.25), np.random.default_rng(0)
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
