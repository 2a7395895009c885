"""The channel that a design gives a draw, and the best linear beamformers for it.

Designs may hold numpy arrays or torch tensors. The results are then of the same kind.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from farenv.model.arrays import Array, Batch, adjoint, of_one_kind
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import accepts_scenario_names
from farenv.model.paths import bs_hop, user_hop
from farenv.model.relays import FAR, describe_relay
from farenv.model.scenario import Scenario
from farenv.model.tensors import amplitudes, constant, is_tensor, like, namespace, phasors, squared_magnitude

_ENTRIES_AT_ONCE = 2048


@dataclass(frozen=True, eq=False, repr=False)
class Channel(Batch):
    """The matrices and gains of D draws at the positions of D designs.

        y = √β0 H0 Θ (Σ_k √(p_k β_k) h_k s_k + n_u) + n_r

    Without a relay, Θ and H0 are identities of size N, β0 is 1 and n_u is 0. A downlink has the same
    h_k and β_k as its uplink, and `bs_noise_w` is then the noise at each user.

    Attributes:
        user: The columns h_k, complex [D, Mu, K].
        wall: Θ, complex [D, Mb, Mu].
        bs: H0, complex [D, N, Mb].
        user_gain: β_k, [D, K].
        bs_gain: β0, [D].
        relay_noise_w: σu², the power of each entry of n_u.
        bs_noise_w: σr², the power of each entry of n_r.
    """

    user: Array
    wall: Array
    bs: Array
    user_gain: Array
    bs_gain: Array
    relay_noise_w: float
    bs_noise_w: float

    def at_bs(self) -> tuple[Array, Array]:
        """What reaches the BS in units of its noise amplitude.

        Returns:
            √(β0 β_k) H h_k / σr for one watt, [D, N, K], and √β0 σu H / σr, [D, N, Mu], with H = H0 Θ.
        """
        through = amplitudes(self.bs_gain / self.bs_noise_w)[:, None, None] * (self.bs @ self.wall)
        users = through @ self.user * amplitudes(self.user_gain)[:, None, :]
        return users, through * math.sqrt(self.relay_noise_w)

    def sinrs(self, designs: Designs) -> Array:
        """The SINRs γ_k, [D, K], by the equations of `score`.

        Args:
            designs: Give the powers, and the combiners or precoders. A negative power counts as 0.
        """
        if designs.precoders is None:
            gains, noise = combined_gains(self, designs.combiners)
        else:
            gains, noise = combined_gains(self, designs.precoders)
            gains = gains.swapaxes(1, 2)
        return sinrs(gains, noise, _not_negative(designs.power_w))


def _not_negative(values: Array) -> Array:
    """max(values, 0), with the slope of positive values at 0."""
    return namespace(values).where(values < 0, 0.0, values)


def user_path_gains(scenario: Scenario, draws: Draws, origin_m: Array) -> Array:
    """β_k = G μ_k / ‖user_k - o_u‖^l, [D, K], for (x, z) of o_u as [D, 1 or K, 2]."""
    squared_m2 = (
        (draws.user_xy_m[..., 0] - origin_m[..., 0]) ** 2
        + (draws.user_xy_m[..., 1] - scenario.wall_far_side_m) ** 2
        + origin_m[..., 1] ** 2
    )
    return scenario.reference_gain * draws.user_shadowing * squared_m2 ** (-scenario.path_loss_exponent / 2)


def bs_path_gain(scenario: Scenario, draws: Draws, origin_m: Array) -> Array:
    """β0 = G μ0 / ‖o_b‖^l, [D], for (x, z) of o_b as [D, 2]."""
    squared_m2 = (origin_m**2).sum(axis=-1) + scenario.wall_distance_m**2
    return scenario.reference_gain * draws.bs_shadowing * squared_m2 ** (-scenario.path_loss_exponent / 2)


def wall_offsets_m(designs: Designs) -> Array:
    """(x, z) of b_p - u_q in absolute positions, [D, Mb, Mu, 2]."""
    inner_m = designs.relay_in_origin_m[:, None] + designs.relay_in_antennas_m
    outer_m = designs.relay_out_origin_m[:, None] + designs.relay_out_antennas_m
    return outer_m[:, :, None] - inner_m[:, None]


def wall_matrix(scenario: Scenario, offsets_m: Array) -> Array:
    """Θ[p,q] = exp(-j k_m ‖b_p - u_q‖), [..., Mb, Mu], for the (x, z) of b_p - u_q as [..., Mb, Mu, 2]."""
    paths_m = namespace(offsets_m).sqrt((offsets_m**2).sum(axis=-1) + scenario.wall_width_m**2)
    return phasors(-scenario.wall_wavenumber_per_m * paths_m)


def _wall(scenario: Scenario, designs: Designs) -> Array:
    if designs.relay == FAR or designs.relay_gains is None:
        return wall_matrix(scenario, wall_offsets_m(designs))
    shape = len(designs), scenario.num_relay_out_antennas, scenario.num_relay_in_antennas
    wall = like(designs.relay_gains, np.zeros(shape, complex))
    diagonal = np.arange(designs.relay_gains.shape[1])
    wall[:, diagonal, diagonal] = designs.relay_gains + 0j
    return wall


def direct_path_gains(scenario: Scenario, draws: Draws) -> Array:
    """β_k = G μ_k 10^(-wall_loss_db/10) / ‖user_k‖^l of a link without a relay, [D, K]."""
    squared_m2 = (draws.user_xy_m**2).sum(axis=-1)
    at_one_metre = scenario.reference_gain * scenario.wall_gain * draws.user_shadowing
    return at_one_metre * squared_m2 ** (-scenario.path_loss_exponent / 2)


class Propagation:
    """D draws, made ready to give their channels at many designs.

    Args:
        scenario: The system.
        draws: D draws.
        device: The torch device of the designs' tensors; None if they hold numpy arrays.
    """

    def __init__(self, scenario: Scenario, draws: Draws, device: object = None) -> None:
        self.scenario, self._draws = scenario, draws
        self._hops = [user_hop(scenario, draws)]
        if scenario.has_relay:
            self._hops.append(bs_hop(scenario, draws))
        if device is not None:
            self._draws, self._hops = draws.to_torch(device), [hop.to_torch(device) for hop in self._hops]

    def channel(self, designs: Designs) -> Channel:
        """The channel at the positions of D designs."""
        scenario, draws = self.scenario, self._draws
        if not scenario.has_relay:
            return self._direct_channel(designs)
        from_users, to_bs = self._hops
        return Channel(
            user=from_users.matrix(designs.relay_in_antennas_m, designs.user_antennas_m),
            wall=_wall(scenario, designs),
            bs=to_bs.matrix(designs.bs_antennas_m, designs.relay_out_antennas_m),
            user_gain=user_path_gains(scenario, draws, designs.relay_in_origin_m[:, None]),
            bs_gain=bs_path_gain(scenario, draws, designs.relay_out_origin_m),
            relay_noise_w=describe_relay(scenario, designs.relay).noise_w,
            bs_noise_w=scenario.bs_noise_w,
        )

    def _direct_channel(self, designs: Designs) -> Channel:
        scenario, count = self.scenario, len(self._draws)
        user = self._hops[0].matrix(designs.bs_antennas_m, designs.user_antennas_m)
        identity = like(user, np.tile(np.eye(scenario.num_bs_antennas, dtype=complex), (count, 1, 1)))
        return Channel(
            user=user,
            wall=identity,
            bs=identity,
            user_gain=direct_path_gains(scenario, self._draws),
            bs_gain=like(user, np.ones(count)),
            relay_noise_w=0.0,
            bs_noise_w=scenario.receiver_noise_w,
        )


@accepts_scenario_names
def build_channel(scenario: Scenario, draws: Draws, designs: Designs) -> Channel:
    """The channel that each design gives its draw, by the equations of the manual's model page.

    Args:
        scenario: The system.
        draws: D draws.
        designs: D designs. Their powers and combiners play no part, and their limits are not checked.

    Returns:
        h_k, Θ, H0 and the large-scale gains; as tensors, with gradients, if `designs` holds any.
    """
    designs = of_one_kind(designs)
    positions_m = designs.bs_antennas_m
    return Propagation(scenario, draws, positions_m.device if is_tensor(positions_m) else None).channel(
        designs
    )


def unit_columns(matrices: Array) -> Array:
    """Each column scaled to length 1; a zero column stays zero."""
    xp = namespace(matrices)
    # Two stages, so that neither huge nor tiny entries overflow when squared.
    peak = xp.max(abs(constant(matrices)), axis=-2, keepdims=True)
    is_zero = peak == 0
    scaled = matrices / (peak + is_zero)
    squared_length = (scaled.conj() * scaled).real.sum(axis=-2, keepdims=True)
    return scaled / xp.sqrt(squared_length + is_zero)


def covariance_factors(sources: Array) -> tuple[Array, Array]:
    """Eigenvectors [..., N, N] and eigenvalues [..., N] of I + S S^H, for sources S [..., N, J].

    They come from the SVD of S: forming the covariance would lose the BS noise at high SNR.
    """
    antennas, count = sources.shape[-2:]
    vectors, singular, _ = np.linalg.svd(sources, full_matrices=count < antennas)
    values = np.ones(sources.shape[:-1])
    values[..., : singular.shape[-1]] += singular**2
    return vectors, values


def interference_whitener(users: Array, relay_noise: Array, power_w: Array) -> Array:
    """R_k^(-1/2), [D, K, N, N], with R_k the covariance of all but user k; inputs as `at_bs`."""
    heard = users * np.sqrt(power_w)[:, None, :]
    roots = []
    for user in range(users.shape[-1]):
        others = np.concatenate([np.delete(heard, user, axis=-1), relay_noise], axis=-1)
        vectors, values = covariance_factors(others)
        roots.append(vectors / np.sqrt(values)[:, None, :] @ adjoint(vectors))
    return np.stack(roots, axis=1)


def mmse_combiners(channel: Channel, power_w: Array) -> Array:
    """The combiners of `with_mmse`, [D, N, K], for powers [D, K]."""
    xp, power_w = namespace(power_w), _not_negative(power_w)
    users, relay_noise = channel.at_bs()
    heard = constant(users) * xp.sqrt(constant(power_w))[:, None, :]
    sources = xp.concat([heard, constant(relay_noise)], axis=-1)
    if not is_tensor(sources):
        vectors, values = covariance_factors(sources)
        return unit_columns(vectors @ (adjoint(vectors) @ users / values[..., None]))
    # An SVD has no gradient where singular values are equal or 0, and √p has none at 0. So the covariance,
    # which is linear in p, is formed after all, but in a constant basis in which it is nearly I.
    identity = like(sources, np.tile(np.eye(users.shape[1], dtype=complex), (len(users), 1, 1)))
    _, root = xp.linalg.qr(xp.concat([adjoint(sources), identity], axis=1), mode="r")
    basis = xp.linalg.inv(root)
    users, relay_noise = adjoint(basis) @ users, adjoint(basis) @ relay_noise
    signals = (users * power_w[:, None, :]) @ adjoint(users)
    covariance = adjoint(basis) @ basis + relay_noise @ adjoint(relay_noise) + signals
    return unit_columns(basis @ xp.linalg.solve(covariance, users))


def combined_gains(channel: Channel, combiners: Array) -> tuple[Array, Array]:
    """Gain per watt from user i to output k, [D, K, K], and each output's noise, [D, K].

    On the downlink the transpose is the gain from precoder i to user k.
    """
    users, relay_noise = channel.at_bs()
    listening = adjoint(unit_columns(combiners)) + 0j
    return squared_magnitude(listening @ users), 1 + squared_magnitude(listening @ relay_noise).sum(axis=-1)


def sinrs(gains: Array, noise: Array, power_w: Array) -> Array:
    """γ_k = G_kk p_k / (noise_k + Σ_{i≠k} G_ki p_i), [D, K], for gains G [D, K, K]."""
    received = gains * power_w[:, None, :]
    own = like(gains, np.eye(power_w.shape[-1], dtype=bool))
    return received.diagonal(0, 1, 2) / (noise + namespace(gains).where(own, 0, received).sum(axis=-1))


def reverse_powers(gains: Array, power_w: Array) -> Array:
    """The powers [D, K] that give the same SINRs, with the same sum, when the link is reversed.

    `gains` G [D, K, K] are over the noise, and the reversed link has G^T. With I_k the interference
    plus noise of user k, the ratios z_k = reversed power / power solve

        I_k z_k - Σ_{i≠k} G_ik p_i z_i = 1.
    """
    xp, own = namespace(gains), like(gains, np.eye(power_w.shape[-1], dtype=bool))
    cross = xp.where(own, 0, gains)
    interference_plus_noise = 1 + (cross * power_w[:, None, :]).sum(axis=-1)
    system = own * interference_plus_noise[..., None] - cross.swapaxes(1, 2) * power_w[:, None, :]
    reversed_w = power_w * _not_negative(xp.linalg.solve(system, xp.ones_like(power_w)[..., None])[..., 0])
    # At very high SNR, rounding could lift the sum above the limit.
    before_w, after_w = (constant(each).sum(axis=-1, keepdims=True) for each in (power_w, reversed_w))
    return reversed_w * xp.where(after_w > 0, before_w / xp.where(after_w > 0, after_w, 1), 1)


def fit_beamformers(channel: Channel, designs: Designs) -> Designs:
    """The designs with their channel's MMSE beamformers. A downlink's `power_w` is taken as the dual's."""
    beamformers = mmse_combiners(channel, designs.power_w)
    if designs.precoders is None:
        return replace(designs, combiners=beamformers)
    power_w = reverse_powers(combined_gains(channel, beamformers)[0], designs.power_w)
    return replace(designs, precoders=beamformers, power_w=power_w)


def _with_mmse(scenario: Scenario, draws: Draws, designs: Designs) -> Designs:
    channel = build_channel(scenario, draws, designs)
    if scenario.link_kind.is_downlink:
        # Zero precoders have no gains, and so leave the powers as they are.
        downlink_gains = combined_gains(channel, designs.precoders)[0].swapaxes(1, 2)
        designs = replace(designs, power_w=reverse_powers(downlink_gains, _not_negative(designs.power_w)))
    return fit_beamformers(channel, designs)


def portions(scenario: Scenario, count: int) -> list[slice]:
    """Slices of `count` draws; working in them keeps intermediate arrays small for any count."""
    size = max(1, _ENTRIES_AT_ONCE // max(scenario.sizes) ** 2)
    return [slice(first, first + size) for first in range(0, count, size)]


def in_portions(scenario: Scenario, draws: Draws, designs: Designs) -> list[tuple[Draws, Designs]]:
    """The draws and their designs, split by `portions`."""
    slices = portions(scenario, len(draws))
    return [(draws, designs)] if len(slices) == 1 else [(draws[rows], designs[rows]) for rows in slices]


@accepts_scenario_names
def with_mmse(scenario: Scenario, draws: Draws, designs: Designs) -> Designs:
    """The same designs with MMSE combiners, which maximise every user's SINR.

        ω_k ∝ (σr² I + β0 σu² H H^H + Σ_i p_i β0 β_i H h_i h_i^H H^H)^-1 H h_k

    On the downlink the precoders are the MMSE combiners of the dual uplink. The same total power is
    shared out anew, so that no user's SINR falls. With zero precoders, `power_w` is taken as the dual's.

    Args:
        scenario: The system.
        draws: The D channels that the beamformers are fitted to.
        designs: D designs. Their own combiners play no part.

    Returns:
        A copy whose `combiners` or `precoders`, complex [D, N, K], have columns of length 1. If
            `designs` holds any tensors, the copy holds tensors with gradients.
    """
    designs = of_one_kind(designs)
    designs.to_numpy().check(scenario, len(draws))
    return Designs.join([_with_mmse(scenario, *some) for some in in_portions(scenario, draws, designs)])
