"""`paper`'s step over powers and combiners together.

With y = 1/p, the interference p |z|² = |z|²/y and the power spent 1/y are exactly convex, and the
signal has the tangent |z|²/y ≥ 2 Re z - y once z and y are divided by their present values. Each
combiner is written in whitened coordinates, in which every term is of order one.
"""

import cvxpy as cp
import numpy as np

from classical.alternating.convex import Subproblem, built_once, sinr_surrogate, sinr_values
from classical.alternating.iterate import Iterate
from farenv.model.arrays import Array, adjoint
from farenv.model.channel import interference_whitener, unit_columns


class JointStep(Subproblem):
    """The convex problem for K users and N antennas. A combiner is (Re v, Im v), with ω = frame · v."""

    def __init__(self, users: int, antennas: int) -> None:
        super().__init__()
        self.inverse_power, self.combiners = cp.Variable(users), cp.Variable((users, 2 * antennas))
        gain, needed, unwanted, constraints = sinr_surrogate(self, users)
        signal = 2 * cp.sum(
            cp.multiply(self.parameter("signal", users, 2 * antennas), self.combiners), axis=1
        )
        constraints += [
            needed <= signal - self.inverse_power,
            self.inverse_power >= self.parameter("least", users),
        ]
        for k in range(users):
            combiner, heard = self.combiners[k], cp.Variable(users)
            leaks = cp.reshape(
                self.parameter(f"leaks{k}", 2 * users, 2 * antennas) @ combiner, (2, users), order="C"
            )
            noise = cp.sum_squares(self.parameter(f"noise{k}", 2 * antennas, 2 * antennas) @ combiner)
            gap = cp.reshape(heard - self.inverse_power, (1, users), order="C")
            # heard_i ≥ |z_ki|² / y_i, as rotated cones.
            constraints.append(cp.SOC(heard + self.inverse_power, cp.vstack([2 * leaks, gap])))
            constraints.append(unwanted[k] >= cp.sum(heard) + noise)
        spent = self.parameter("cost", users, nonneg=True) @ cp.inv_pos(self.inverse_power)
        self.maximise(gain - spent, constraints)


joint_problem = built_once(JointStep)


def _real_form(matrices: Array) -> Array:
    rows = [matrices.real, -matrices.imag], [matrices.imag, matrices.real]
    return np.concatenate([np.concatenate(row, axis=-1) for row in rows], axis=-2)


def joint_values(iterate: Iterate) -> tuple[dict[str, Array], Array]:
    """The parameters of `JointStep` but for `cost`, and the frames [K, N, N]."""
    channel, design = iterate.channel()
    users, relay_noise = channel.at_bs()
    frames = interference_whitener(users, relay_noise, design.power_w)[0]
    now = unit_columns(np.linalg.solve(frames, design.combiners[0].T[..., None]))[..., 0]
    leaks, own = adjoint(users[0] * np.sqrt(design.power_w[0])) @ frames, np.eye(len(frames), dtype=bool)
    signal = np.sum(leaks[own] * now, axis=1, keepdims=True)
    # A silent user has no signal to keep; any row that is 1 at the iterate serves.
    rows = np.divide(leaks[own], signal, out=now.conj(), where=np.abs(signal) > 1e-30)
    leaks[own] = 0
    noise = np.linalg.qr(np.concatenate([frames, adjoint(relay_noise[0]) @ frames], axis=1), mode="r")
    values = sinr_values(np.expm1(iterate.rates), iterate.min_sinrs)
    for name, matrices in (("leaks", leaks), ("noise", noise)):
        values |= {f"{name}{k}": matrix for k, matrix in enumerate(_real_form(matrices))}
    values["signal"] = np.hstack([rows.real, -rows.imag])
    values["least"] = np.exp(iterate.x[iterate.where["power_w"]])
    return values, frames


def step_jointly(iterate: Iterate, tolerance: float) -> None:
    """One SCA step: Dinkelbach's method on the surrogate's ratio f/g, until f - s g ≤ tolerance · f."""
    scenario, power_w = iterate.scenario, iterate.power_w()
    problem, (values, frames) = (
        joint_problem(scenario.num_users, scenario.num_bs_antennas),
        joint_values(iterate),
    )
    ratio = iterate.value
    for _ in range(10):
        solution = problem.solve(**values, cost=ratio * power_w)
        new_power_w = power_w / np.maximum(solution.of(problem.inverse_power), values["least"])
        rate = iterate.rates.sum() + solution.objective + ratio * new_power_w.sum()
        ratio, before = rate / (new_power_w.sum() + scenario.circuit_power_w), ratio
        # As g ≥ Pc, this bounds the maximum of f - s g at the new ratio without another solve.
        if not (ratio - before) * new_power_w.sum() > tolerance * rate:
            break
    real, imaginary = np.split(solution.of(problem.combiners), 2, axis=1)
    combiners = unit_columns((frames @ (real + 1j * imaginary)[..., None])[..., 0].T)
    iterate.offer(iterate.with_powers(new_power_w), combiners[None])
