"""Global bounds on the combined signals z = Ω^H H0 Θ X as one antenna moves by Δ, with Ω held.

X holds each user's received vector and then σu I for the relay's noise. Every entry has the form
z(Δ) = c_0 + Σ_j c_j exp(jφ_j(Δ)). If ‖∇φ_j‖ ≤ v_j and ‖∇²φ_j‖ ≤ w_j on the region, its second
derivative is at most L2 = Σ_j |c_j| √(v_j⁴ + w_j²), and so

    |z0|² + 2 Re(z0* ∇z)·Δ - |z0| L2 ‖Δ‖²  ≤  |z(Δ)|²  ≤  (|z0 + ∇z·Δ| + L2 ‖Δ‖²/2)².
"""

from typing import NamedTuple

import numpy as np

from classical.alternating.antenna_moves import Antenna
from classical.alternating.iterate import Iterate
from farenv.model.arrays import Array
from farenv.model.channel import unit_columns, wall_offsets_m, wave_vectors
from farenv.model.designs import Designs
from farenv.model.scenario import Scenario


class Expansion(NamedTuple):
    """z in units of the BS's noise amplitude; the last axis of [K, K + Mu] is the source."""

    value: Array  # complex [K, K + Mu]
    slope_per_m: Array  # complex [K, K + Mu, 2]
    curvature_per_m2: Array  # [K, K + Mu], L2


class _Phases(NamedTuple):
    """∇φ [..., 2] with its bounds v and w [...]."""

    slope: Array
    speed: Array
    bend: Array

    def plus(self, wave: Array) -> "_Phases":
        return _Phases(self.slope + wave, self.speed + np.linalg.norm(wave, axis=-1), self.bend)


_STILL = _Phases(np.zeros(2), np.zeros(()), np.zeros(()))


def _wall_phases(scenario: Scenario, towards_m: Array, here_m: Array) -> _Phases:
    """The phases of the paths to the opposite antennas at lateral offsets `towards_m` [M, 2]."""
    size_m, width_m, wavenumber = (
        scenario.region_size_m,
        scenario.wall_width_m,
        scenario.wall_wavenumber_per_m,
    )
    opposite_m = here_m + towards_m
    farthest_m = np.linalg.norm(np.maximum(opposite_m, size_m - opposite_m), axis=-1)
    nearest_m = np.linalg.norm(opposite_m - np.clip(opposite_m, 0, size_m), axis=-1)
    path_m = np.hypot(np.linalg.norm(towards_m, axis=-1), width_m)
    return _Phases(
        slope=wavenumber * towards_m / path_m[:, None],
        speed=wavenumber * farthest_m / np.hypot(farthest_m, width_m),
        bend=wavenumber / np.hypot(nearest_m, width_m),
    )


def _terms(iterate: Iterate, antenna: Antenna) -> tuple[Array, list[tuple[Array, _Phases]]]:
    """z, and groups of terms c [K, sources, terms] with their phases."""
    scenario, draw, m = iterate.scenario, iterate.draw, antenna.number
    channel, design = iterate.channel()
    users, relay_in = scenario.sizes[:2]
    amplitude = np.sqrt(design.power_w[0] * channel.user_gain[0])
    sources = np.hstack([channel.user[0] * amplitude, np.sqrt(channel.relay_noise_w) * np.eye(relay_in)])
    sources_los = np.hstack([channel.user_los[0] * amplitude, np.zeros((relay_in, relay_in))])
    listening = unit_columns(design.combiners[0]).conj().T * np.sqrt(channel.bs_gain[0] / channel.bs_noise_w)
    wall, heard, heard_los = channel.wall[0], listening @ channel.bs[0], listening @ channel.bs_los[0]
    value = heard @ wall @ sources

    if antenna.block == "user_antennas_m":
        own = (heard @ wall @ sources_los) * (np.arange(users + relay_in) == m)
        return value, [(own[..., None], _STILL.plus(-wave_vectors(scenario, draw.user_aod_rad[0, m])))]
    if antenna.block == "bs_antennas_m":
        own = np.outer(listening[:, m], channel.bs_los[0, m] @ wall @ sources)
        return value, [(own[..., None], _STILL.plus(wave_vectors(scenario, draw.bs_aoa_rad[0])))]
    phases = _wall_phases(scenario, _towards_m(design, antenna), iterate.x[antenna.at : antenna.at + 2])
    if antenna.block == "relay_in_antennas_m":
        paths = (heard * wall[:, m])[:, None, :]
        los, nlos = paths * sources_los[m, :, None], paths * (sources - sources_los)[m, :, None]
        wave = np.pad(wave_vectors(scenario, draw.relay_aoa_rad[0]), ((0, relay_in), (0, 0)))[:, None]
    else:
        paths = sources.T * wall[m]
        los, nlos = heard_los[:, m, None, None] * paths, (heard - heard_los)[:, m, None, None] * paths
        wave = -wave_vectors(scenario, draw.relay_aod_rad[0])
    return value, [(los, phases.plus(wave)), (nlos, phases)]


def _towards_m(design: Designs, antenna: Antenna) -> Array:
    offsets_m = wall_offsets_m(design)[0]
    inner = antenna.block == "relay_in_antennas_m"
    return np.asarray(offsets_m[:, antenna.number] if inner else -offsets_m[antenna.number])


def expand(iterate: Iterate, antenna: Antenna) -> Expansion:
    """z, ∇z and L2 for a move of `antenna`."""
    value, groups = _terms(iterate, antenna)
    slope = sum(np.sum(1j * c[..., None] * phases.slope, axis=2) for c, phases in groups)
    curvature = sum(
        np.sum(np.abs(c) * np.hypot(phases.speed**2, phases.bend), axis=2) for c, phases in groups
    )
    return Expansion(value, np.asarray(slope), np.asarray(curvature))
