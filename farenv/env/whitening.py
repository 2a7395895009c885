"""Between combiners and the `whitened` action.

ω_k = R_k^(-1/2) (v* + Q a), where the unitary Q has the unit optimum v* as its first column.
Writing a in that basis makes the SINR γ_MMSE |1 + a_1|² / ‖e_1 + a‖², so a step needs no
factorisation and ω is formed only when a design is asked for.
"""

import numpy as np

from farenv.model.arrays import Array, adjoint
from farenv.model.channel import Channel, interference_whitener, unit_columns


def _frames(channel: Channel, power_w: Array) -> Array:
    """R_k^(-1/2) Q_k, [D, K, N, N]."""
    users, relay_noise = channel.at_bs()
    whitener = interference_whitener(users, relay_noise, power_w)
    optimum = unit_columns(whitener @ users.swapaxes(1, 2)[..., None])
    # A Householder reflection takes e_1 to v* up to a phase, which is then undone.
    phase = np.exp(1j * np.angle(optimum[..., :1, :]))
    mirror = optimum.copy()
    mirror[..., :1, :] += phase
    mirror = unit_columns(mirror)
    return np.asarray(whitener @ (phase * (2 * mirror @ adjoint(mirror) - np.eye(users.shape[1]))))


def combiners_from_offsets(channel: Channel, power_w: Array, offsets: Array) -> Array:
    """Unit combiners [D, N, K] for the complex actions a [D, N, K]."""
    aim = offsets.swapaxes(1, 2).copy()
    aim[..., 0] += 1
    return unit_columns((_frames(channel, power_w) @ aim[..., None])[..., 0].swapaxes(1, 2))


def offsets_from_combiners(channel: Channel, power_w: Array, combiners: Array) -> Array:
    """Actions a [D, N, K], each entry within the unit disc, that give these combiners' directions."""
    aim = np.linalg.solve(_frames(channel, power_w), combiners.swapaxes(1, 2)[..., None])
    offsets = unit_columns(aim[..., 0].swapaxes(1, 2))
    offsets *= np.exp(-1j * np.angle(offsets[:, :1]))
    offsets[:, 0] -= 1
    return offsets
