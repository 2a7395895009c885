"""Algorithm 1: large-scale fading, by SCA on one displacement Δ common to both reference points.

A common move leaves Θ, h_k and H0 as they are. For a link of length D from t, with
e = 2 (o - t)·Δ / D² and s = 1 + e + ‖Δ‖²/D², the path gain's ratio s^(-l/2) obeys

    1 - (l/2)(s - 1)  ≤  s^(-l/2)  ≤  (1 + e)^(-l/2),

so the left side serves the signal and the right side the interference. With the SINR τ and the
interference plus noise υ divided by their present values, the signal must cover ((τ + υ)/2)² ≥ τυ,
and the sum rate gains Σ ln(1 - q + qτ), with q = γ / (1 + γ).
"""

from functools import partial

import cvxpy as cp
import numpy as np

from classical.alternating.convex import Subproblem, built_once, least_ratios
from classical.alternating.iterate import Iterate
from classical.alternating.rounds import Step, solve_draws
from farenv.model.arrays import Array
from farenv.model.channel import combined_gains
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.scenario import Scenario

TOLERANCE = 1e-5
MAX_ITERATIONS = 5


class Placement(Subproblem):
    """The convex problem for K users; the last link is the BS's."""

    def __init__(self, users: int, exponent: float) -> None:
        super().__init__()
        self.move_m = cp.Variable(2)
        squared, gain_ratio, bs_spread = cp.Variable(), cp.Variable(users), cp.Variable()
        stretch = self.parameter("stretch", users + 1, 2) @ self.move_m
        spread = 1 + stretch + self.parameter("inverse_square", users + 1) * squared
        sinr, interference_plus_noise = cp.Variable(users), cp.Variable(users)
        share = self.parameter("share", users, nonneg=True)
        # Below l = 2 the BS's term is concave in its spread, and its tangent is the upper bound.
        half = exponent / 2
        bs_loss = cp.power(bs_spread, half) if half > 1 else 1 + half * (bs_spread - 1)
        constraints = [
            sinr >= self.parameter("least_ratios", users),
            squared >= cp.sum_squares(self.move_m),
            bs_spread >= spread[users],
            gain_ratio >= (cp.power(1 + stretch[:users], -half) if half > 0.01 else 1),
            cp.square((sinr + interference_plus_noise) / 2) <= 1 - half * (spread[:users] - 1),
            interference_plus_noise
            >= self.parameter("interference", users, users) @ gain_ratio
            + self.parameter("relay_noise", users)
            + self.parameter("bs_noise", users, nonneg=True) * bs_loss,
            self.move_m >= self.parameter("low", 2),
            self.move_m <= self.parameter("high", 2),
        ]
        self.maximise(cp.sum(cp.log(1 - share + cp.multiply(share, sinr))), constraints)


placement_problem = built_once(Placement)


def placement_values(iterate: Iterate) -> dict[str, Array]:
    """The parameters of `Placement` at the iterate."""
    scenario, origins = iterate.scenario, iterate.x[iterate.parts.origins].reshape(2, 2)
    channel, design = iterate.channel()
    gains, noise = (value[0] for value in combined_gains(channel, design.combiners))
    interference = gains * design.power_w[0] * (1 - np.eye(len(gains)))
    interference_plus_noise = interference.sum(axis=1) + noise
    user_x, user_y = iterate.draw.user_xy_m[0].T
    lateral_m = np.vstack([origins[0] - np.outer(user_x, [1, 0]), origins[1]])
    depth_m = np.append(user_y - scenario.wall_far_side_m, scenario.wall_distance_m)
    squared_m2 = np.sum(lateral_m**2, axis=1) + depth_m**2
    return {
        "stretch": 2 * lateral_m / squared_m2[:, None],
        "inverse_square": 1 / squared_m2,
        "interference": interference / interference_plus_noise[:, None],
        "relay_noise": (noise - 1) / interference_plus_noise,
        "bs_noise": 1 / interference_plus_noise,
        "low": -origins.min(axis=0),
        "high": scenario.origin_limits_m - origins.max(axis=0),
        "share": -np.expm1(-iterate.rates),
        "least_ratios": least_ratios(np.expm1(iterate.rates), iterate.min_sinrs),
    }


def place_regions(iterate: Iterate) -> None:
    """Run Algorithm 1 on the iterate."""
    problem = placement_problem(iterate.scenario.num_users, iterate.scenario.path_loss_exponent)

    def step() -> None:
        values = placement_values(iterate)
        move_m = problem.solve(**values).of(problem.move_m)
        x = iterate.x.copy()
        x[iterate.parts.origins] += np.tile(np.clip(move_m, values["low"], values["high"]), 2)
        iterate.offer(x)

    if iterate.may_move("relay_in_origin_m") and iterate.may_move("relay_out_origin_m"):
        iterate.converge(lambda: iterate.attempt(step), TOLERANCE, MAX_ITERATIONS)
    # The paper's closed-form o_b changes Θ, so it is only a candidate, judged with new combiners.
    outer = iterate.where["relay_out_origin_m"]
    if iterate.may_move("relay_out_origin_m") and iterate.x[outer].any():
        x = iterate.x.copy()
        x[outer] = 0
        iterate.offer_with_mmse(x)


def prepare_algorithm1(iterate: Iterate, variant: str) -> Step:
    """Compile its problem, and return the function that runs it."""
    placement_problem(iterate.scenario.num_users, iterate.scenario.path_loss_exponent)
    return partial(place_regions, iterate)


@on_estimates
def run_algorithm1(
    scenario: Scenario, draws: Draws, start: Designs | None = None, *, variant: str = "sca"
) -> Designs:
    """The feasibility phase, then Algorithm 1 alone: the reference points o_u and o_b.

    Both move by one displacement, by SCA on the path gains β_k and β0. Then o_b = (0, 0) is tried.

    Args:
        scenario: The system.
        draws: D channel draws.
        start: D designs to begin from; None for the variant's own start.
        variant: "sca" or "paper", as in `run_algorithm4`.

    Returns:
        D designs with their `status` and `history_mbit_per_j`.
    """
    return solve_draws([prepare_algorithm1], scenario, draws, start, variant)
