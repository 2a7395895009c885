"""A short moving scenario, and the accounts of a track written out block by block."""

from dataclasses import replace

import numpy as np

import farenv
from farenv.model.tracks import hold_designs

SHORT = farenv.load_scenario("moving", num_blocks=6)


def wandering_tracks(scenario, draws):
    """Random moves and powers within all limits."""
    tracks, rng = hold_designs(scenario, farenv.starting_designs(scenario, draws)), np.random.default_rng(0)
    return replace(
        tracks,
        antennas_m=tracks.antennas_m + rng.uniform(-0.02, 0.02, tracks.antennas_m.shape).cumsum(axis=1),
        power_w=tracks.power_w * rng.uniform(0.3, 1, tracks.power_w.shape),
    )


def plain_accounts(scenario, draw, track, instants=1):
    """Bits, joules, metres and outage of each block of one track, from `farenv.score` and the equations."""

    def ground(angles):
        return np.stack([np.sin(angles[..., 0]) * np.cos(angles[..., 1]), np.cos(angles[..., 0])], axis=-1)

    turn = ground(draw.user_path_aod_rad[0]) - ground(draw.user_aod_rad[0])[:, None]
    path_m_per_s = np.einsum("kx,klx->kl", draw.user_velocity_m_per_s[0], turn)
    names = ("user_antennas_m", "relay_in_antennas_m", "relay_out_antennas_m", "bs_antennas_m")
    period, before, rows = scenario.block_s, np.concatenate([getattr(track.start, n)[0] for n in names]), []
    for n, (places, power_w) in enumerate(zip(track.antennas_m[0], track.power_w[0], strict=True), start=1):
        arrays = np.split(places[None], np.cumsum(scenario.sizes)[:-1], axis=1)
        design = replace(track.start, power_w=power_w[None], **dict(zip(names, arrays, strict=True)))
        distances = np.hypot(*(places - before).T)
        sending_s = period - distances.max() / scenario.antenna_speed_m_per_s
        rates = 0
        for j in range(instants):
            walked_m = (n * period - sending_s * j / instants) * path_m_per_s
            gains = draw.user_path_gains * np.exp(-2j * np.pi / scenario.wavelength_m * walked_m)
            later = replace(draw, user_path_gains=gains)
            rates += (
                farenv.score(scenario, later, farenv.with_mmse(scenario, later, design)).rates_bps[0]
                / instants
            )
        outage = bool((rates * sending_s / period < scenario.min_rates_bps * (1 - 1e-6)).any())
        joules = period * (power_w.sum() + scenario.circuit_power_w)
        joules += scenario.antenna_energy_j_per_m * distances.sum()
        rows.append((0.0 if outage else sending_s * rates.sum(), joules, distances.sum(), outage))
        before = places
    return [np.array(column) for column in zip(*rows, strict=True)]
