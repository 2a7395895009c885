"""Algorithm 3: powers and combiners, by Dinkelbach's method with SCA."""

from functools import partial

import numpy as np

from classical.alternating.iterate import Iterate
from classical.alternating.joint_step import step_jointly
from classical.alternating.power_step import power_problem, step_powers
from classical.alternating.rounds import Step, solve_draws
from farenv.model.channel import combined_gains
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.scenario import Scenario

TOLERANCE = 1e-5
MAX_ITERATIONS = 20
_AT_LIMIT = 1e-5  # ln(Pmax / p) that an interior-point solver leaves


def _step_alternately(iterate: Iterate) -> None:
    """The closed-form MMSE combiners, then one power step priced at the present EE."""
    channel, design = iterate.channel()
    gains, noise = combined_gains(channel, design.combiners)
    limit_w, min_sinrs = iterate.scenario.max_powers_w, iterate.scenario.min_sinrs
    power_w = step_powers(gains[0] / noise[0][:, None], design.power_w[0], limit_w, min_sinrs, iterate.value)
    iterate.offer(iterate.with_powers(power_w))


def _powers_are_settled(iterate: Iterate) -> bool:
    """Whether they are held, or all at their limits with EE still rising in each under MMSE combiners."""
    powers = iterate.where["power_w"]
    if not iterate.may_move("power_w"):
        return True
    if iterate.x[powers].min() < -_AT_LIMIT:
        return False
    rates, jacobian = iterate.mmse_rates(iterate.x)
    shares = iterate.power_w() / (iterate.power_w().sum() + iterate.scenario.circuit_power_w)
    return bool(np.all(jacobian[:, powers].sum(axis=0) > rates.sum() * shares))


def control_power(iterate: Iterate) -> None:
    """Run Algorithm 3 on the iterate: jointly if its combiners are fixed, and alternately if not."""

    def step() -> None:
        if _powers_are_settled(iterate):  # the optimality conditions hold at the closed-form combiners
            iterate.offer_with_mmse(iterate.x)
        elif iterate.combiners is None:
            _step_alternately(iterate)
        else:
            step_jointly(iterate, TOLERANCE)

    iterate.converge(partial(iterate.attempt, step), TOLERANCE, MAX_ITERATIONS)


def prepare_algorithm3(iterate: Iterate, variant: str) -> Step:
    """Compile its problem, and return the function that runs it."""
    if variant == "sca":
        power_problem(iterate.scenario.num_users)
    return partial(control_power, iterate)


@on_estimates
def run_algorithm3(
    scenario: Scenario, draws: Draws, start: Designs | None = None, *, variant: str = "sca"
) -> Designs:
    """The feasibility phase, then Algorithm 3 alone: the powers p and the combiners Ω.

    Dinkelbach's method turns the ratio f/g of sum rate and power into max f - s g, with s the last ratio.

    Args:
        scenario: The system.
        draws: D channel draws.
        start: D designs to begin from; None for the variant's own start.
        variant: "sca" or "paper", as in `run_algorithm4`.

    Returns:
        D designs with their `status` and `history_mbit_per_j`.
    """
    return solve_draws([prepare_algorithm3], scenario, draws, start, variant)
