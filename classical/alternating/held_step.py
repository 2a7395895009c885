"""`paper`'s position step: one antenna moves under the bounds of `phase_bounds`, with Ω held."""

import cvxpy as cp
import numpy as np

from classical.alternating.antenna_moves import Antenna, count_cuts, cut_constraint, cut_values
from classical.alternating.convex import Subproblem, built_once, sinr_surrogate, sinr_values
from classical.alternating.iterate import Iterate
from classical.alternating.phase_bounds import expand
from farenv.model.arrays import Array


class HeldStep(Subproblem):
    """The convex problem for K users, each with `sources` terms of interference or relay noise."""

    def __init__(self, users: int, sources: int, cuts: int) -> None:
        super().__init__()
        terms = users * sources
        self.move = cp.Variable(2)
        squared, size = cp.Variable(), cp.Variable(terms)
        parts = [
            self.parameter(f"value_{part}", terms) + self.parameter(f"slope_{part}", terms, 2) @ self.move
            for part in ("re", "im")
        ]
        gain, needed, unwanted, constraints = sinr_surrogate(self, users)
        signal = (
            1
            + self.parameter("signal_slope", users, 2) @ self.move
            - self.parameter("signal_bend", users) * squared
        )
        per_user = cp.reshape(size, (users, sources), order="C")
        constraints += [
            squared >= cp.sum_squares(self.move),
            cp.SOC(size - self.parameter("bend", terms) * squared, cp.vstack(parts)),
            unwanted >= cp.sum(cp.square(per_user), axis=1) + self.parameter("bs_noise", users),
            needed <= signal,
            cut_constraint(self, self.move, cuts),
        ]
        self.maximise(gain, constraints)


_problem = built_once(HeldStep)


def held_values(iterate: Iterate, antenna: Antenna) -> tuple[dict[str, Array], float]:
    """The parameters of `HeldStep`, and the length in m of one unit of its move."""
    z = expand(iterate, antenna)
    own = np.eye(len(z.value), z.value.shape[1], dtype=bool)
    unwanted = 1 + np.sum(np.abs(z.value) ** 2, axis=1, where=~own)
    amplitude = np.repeat(np.sqrt(unwanted), z.value.shape[1] - 1)
    value, slope = z.value[~own] / amplitude, z.slope_per_m[~own] / amplitude[:, None]
    bend = z.curvature_per_m2[~own] / amplitude / 2
    signal = np.where(z.value[own] == 0, 1, z.value[own])
    signal_slope = 2 * np.real(z.slope_per_m[own] / signal[:, None])
    signal_bend = z.curvature_per_m2[own] / np.abs(signal)
    # Useful moves range from nanometres to centimetres; this unit makes them of order one.
    steepest = max(np.abs(slope).max(), np.sqrt(bend.max()), np.sqrt(signal_bend.max()))
    unit_m = 1 / max(steepest, iterate.scenario.wavenumber_per_m)
    return {
        "value_re": value.real,
        "value_im": value.imag,
        "slope_re": slope.real * unit_m,
        "slope_im": slope.imag * unit_m,
        "bend": bend * unit_m**2,
        "signal_slope": signal_slope * unit_m,
        "signal_bend": signal_bend * unit_m**2,
        "bs_noise": 1 / unwanted,
        **sinr_values(np.expm1(iterate.rates), iterate.scenario.min_sinrs),
        **cut_values(iterate.scenario, iterate.x, [antenna], np.array([unit_m])),
    }, unit_m


class HeldMover:
    """Takes position steps on one iterate."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate = iterate
        users, relay_in = iterate.scenario.sizes[:2]
        self.problem = _problem(users, users - 1 + relay_in, count_cuts(iterate.scenario))

    def move(self, antenna: Antenna) -> None:
        """One SCA step of one antenna."""
        values, unit_m = held_values(self.iterate, antenna)
        x = self.iterate.x.copy()
        x[antenna.at : antenna.at + 2] += unit_m * self.problem.solve(**values).of(self.problem.move)
        self.iterate.offer(x)

    def end_sweep(self) -> None:
        """As published, a sweep holds nothing more."""
