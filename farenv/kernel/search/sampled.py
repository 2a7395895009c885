"""One design on many sampled channels, a sample in each lane: a smooth form of its mean objective.

    merit = ln mean_s [ (utility_s / cost)^e · Π_k σ(ln(γ_ks / γmin_k) / b_k) ]

The logistic function σ stands for the step by which a sample that misses a minimum rate counts as 0. Its
width b_k is a share of the spread of ln γ_k over the samples, so the margin that it asks for grows with the
errors. Receivers are MMSE on each sample. A downlink's precoders are the same on all samples: they follow
the design vector x in the vector z, as K rows w_k^H of N (real, imaginary) pairs, of any length.
"""

import math

import numpy as np

from farenv.kernel.lanes.algebra import product
from farenv.kernel.lanes.compiling import compiled, inner, record
from farenv.kernel.lanes.functions import (
    adjoint,
    dot,
    exp,
    lane_count,
    log,
    log1p,
    minimum,
    number,
    points,
    power,
    sqrt,
    tiny,
    zero,
)
from farenv.kernel.lanes.records import Blocks, Record
from farenv.kernel.lanes.values import Real, Reals
from farenv.kernel.physics.link import Link, Links, Work
from farenv.kernel.physics.objective import rate_utility
from farenv.kernel.physics.propagation import backpropagate, propagate
from farenv.kernel.physics.receivers import mmse_gradient, mmse_sinrs
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.objectives import Utility
from farenv.model.packing import pack_designs
from farenv.model.scenario import Scenario

WIDTH_SHARE = 0.2  # b_k is this times the standard deviation of ln γ_k, plus
LEAST_WIDTH = 0.02  # this, since a sharper step is too steep to climb along
POWER_EXPONENT = 0.1  # e under `power`: 1 dB weighs as much as 2.3% of the samples. Otherwise e = 1


@record
class _Probe(Record):
    exponent: float  # e
    z: Reals
    gradient: Reals
    inverse_lengths: Reals  # 1 / ‖w_k‖


@inner
def _lane_sum(value: Real) -> float:
    total = 0.0
    for own in range(lane_count(value)):
        total += number(value, own)
    return total


@inner
def _downlink_sinrs(link: Link, work: Work, probe: _Probe) -> None:
    """γ_k = |o_kk|² / (1 + Σ_{i≠k} |o_ik|² p_i / p_k), where o_ik = w_i^H g_k and g_k contains √p_k."""
    for k in range(link.users):
        precoder, square = points(probe.z, link.phase_at + 2 * k * link.bs, link.bs), tiny(link)
        for n in range(link.bs):
            square += power(precoder[n])
        probe.inverse_lengths[k] = 1.0 / sqrt(square)
        for n in range(link.bs):
            work.combiners[k, n] = precoder[n] * probe.inverse_lengths[k]
    product(work.outputs, work.combiners, work.user.matrix)
    for k in range(link.users):
        leaked = zero(link)
        for i in range(link.users):
            if i != k:
                leaked += power(work.outputs[i, k]) * work.power_w[i]
        work.interference_plus_noise[k] = 1.0 + leaked / (work.power_w[k] + tiny(link))
        work.sinr[k] = power(work.outputs[k, k]) / work.interference_plus_noise[k]


@inner
def _downlink_gradient(link: Link, work: Work, probe: _Probe, by_power_w: Real) -> None:
    """dJ/dz from `work.by_sinr`, after `_downlink_sinrs`."""
    by_log_power = work.by_rate  # the part that comes through the ratios p_i / p_k
    for k in range(link.users):
        by_log_power[k] = 0.0
    for k in range(link.users):
        by_signal = work.by_sinr[k] / work.interference_plus_noise[k]
        work.outputs[k, k] *= by_signal
        for i in range(link.users):
            if i != k:
                by_leak = -by_signal * work.sinr[k] * work.power_w[i] / (work.power_w[k] + tiny(link))
                by_log_power[i] += by_leak * power(work.outputs[i, k])
                by_log_power[k] -= by_leak * power(work.outputs[i, k])
                work.outputs[i, k] *= by_leak
    product(work.user.by_matrix, adjoint(work.combiners), work.outputs)
    product(work.by_combiners, work.outputs, adjoint(work.user.matrix))
    backpropagate(link, work, probe.z, by_power_w, probe.gradient)
    for k in range(link.users):
        probe.gradient[link.power_at + k] += by_log_power[k]
        by_precoder, along = points(probe.gradient, link.phase_at + 2 * k * link.bs, link.bs), zero(link)
        for n in range(link.bs):
            along += dot(work.combiners[k, n], work.by_combiners[k, n])
        for n in range(link.bs):  # a precoder's length changes nothing
            across = work.by_combiners[k, n] - work.combiners[k, n] * along
            by_precoder[n] = across * (2.0 * probe.inverse_lengths[k])


@inner
def _log_terms(link: Link, work: Work, probe: _Probe) -> Real:
    """The logarithm of each sample's term of the mean. Its derivatives by the SINRs go to `work.by_sinr`."""
    for k in range(link.users):
        work.rates[k] = log1p(work.sinr[k])
    utility, lanes = rate_utility(link, work), lane_count(link)
    log_terms = probe.exponent * log(utility / work.cost_w)
    for k in range(link.users):
        work.by_sinr[k] = probe.exponent * work.by_rate[k] / (utility * (1.0 + work.sinr[k]))
        if number(link.min_sinr[k], 0) > 0:
            sinr = work.sinr[k] + tiny(link)
            room = log(sinr) - log(link.min_sinr[k])
            deviation = room - _lane_sum(room) / lanes
            width = LEAST_WIDTH + WIDTH_SHARE * math.sqrt(_lane_sum(deviation * deviation) / lanes)
            widths = room * (1 / width)
            log_step = minimum(widths, 0.0) - log1p(exp(-abs(widths)))  # ln σ, without overflow
            log_terms += log_step
            work.by_sinr[k] += (1.0 - exp(log_step)) / (width * sinr)
    return log_terms


@compiled
def _judge_blocks(
    links: Array, works: Array, probes: Array, blocks: Array, zs: Array, merits: Array, gradients: Array
) -> None:
    """Judge row i of `zs` on the samples of block `blocks[i]`. `gradients` may have no rows."""
    work, probe = Work(works, 0), _Probe(probes, 0)
    for row in range(len(zs)):
        link = Link(links, blocks[row])
        for i in range(len(probe.z)):
            probe.z[i] = zs[row, i]
        propagate(link, work, probe.z)
        if link.shares_power:
            _downlink_sinrs(link, work, probe)
        else:
            mmse_sinrs(link, work)
        log_terms, largest = _log_terms(link, work, probe), -math.inf
        for own in range(lane_count(link)):
            largest = max(largest, number(log_terms, own))
        terms = exp(log_terms - largest)
        total = _lane_sum(terms)
        merits[row] = largest + math.log(total / lane_count(link))
        if len(gradients):
            by_power_w = -probe.exponent * link.power_price / work.cost_w
            if link.shares_power:
                _downlink_gradient(link, work, probe, by_power_w)
            else:
                mmse_gradient(link, work, probe.z, by_power_w, probe.gradient)
            for i in range(len(probe.z)):
                gradients[row, i] = _lane_sum(terms * probe.gradient[i]) / total


def pack_with_precoders(scenario: Scenario, designs: Designs) -> Array:
    """z for each design, [D, size]. Only on the downlink is it longer than x."""
    x = pack_designs(scenario, designs)
    if not scenario.link_kind.is_downlink:
        return x
    rows = designs.precoders.conj().swapaxes(1, 2).reshape(len(x), -1)
    return np.hstack([x, np.ascontiguousarray(rows).view(float)])


class SampledChannels:
    """Sampled channels of D draws, on which C vectors z for each draw are judged. One for each thread.

    Args:
        scenario: The system.
        samples: S channels for the first draw, then S for the second, and so on. 16 divides S.
        count: D.
        size: The length of z.
        dtype: float32 or float64.
    """

    def __init__(self, scenario: Scenario, samples: Draws, count: int, size: int, dtype: type) -> None:
        links = Links(scenario, len(samples), dtype=dtype).load(samples)
        exponent = POWER_EXPONENT if scenario.goal.utility == Utility.NOTHING else 1.0
        vectors = {"z": size, "gradient": size, "inverse_lengths": scenario.num_users}
        probe = Blocks(_Probe, None, dtype, exponent=exponent, **vectors)
        self._memory = links.memory, links.new_work().memory, probe.memory
        self._blocks = np.arange(len(links.memory)).reshape(count, -1)  # those of each draw

    def _judge(self, z: Array, turn: int, gradients: Array) -> Array:
        blocks, merits = self._blocks[:, turn % self._blocks.shape[1]], np.empty(z.shape[:2])
        rows = np.ascontiguousarray(z).reshape(-1, z.shape[-1])
        _judge_blocks(*self._memory, blocks.repeat(z.shape[1]), rows, merits.ravel(), gradients)
        return merits

    def gradients(self, z: Array, turn: int) -> Array:
        """The gradients [D, C, size] of the merits of z [D, C, size], on the few samples whose turn it is."""
        gradients = np.empty(z.shape)
        self._judge(z, turn, gradients.reshape(-1, z.shape[-1]))
        return gradients

    def merits(self, z: Array) -> Array:
        """The merits [D, C] of z [D, C, size], on all samples."""
        turns = self._blocks.shape[1]
        of_blocks = [self._judge(z, turn, np.empty((0, 0))) for turn in range(turns)]
        return np.asarray(np.logaddexp.reduce(of_blocks, axis=0) - math.log(turns))
