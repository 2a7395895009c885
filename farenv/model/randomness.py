"""Random numbers that are a function of a key, for whole batches at once.

A number depends only on its key and its place, so a longer list begins with the shorter one.
"""

import math

import numpy as np

from farenv.model.arrays import Array

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mix(bits: Array) -> Array:
    # The output function of SplitMix64 (Steele, Lea and Flood, 2014).
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> np.uint64(31)))


def keys_of(values: Array) -> Array:
    """One key, uint64 [D, ...], for each list of real numbers in `values` [D, ..., n]."""
    keys = np.zeros(values.shape[:-1], np.uint64)
    # Adding zero merges -0.0 with 0.0.
    for bits in np.moveaxis((values.astype(float) + 0.0).view(np.uint64), -1, 0):
        keys = _mix((keys ^ bits) + _GOLDEN)
    return keys


def keyed_bits(keys: Array, shape: tuple[int, ...]) -> Array:
    """Random uint64 of shape [*keys.shape, *shape]. They can serve as keys in turn."""
    steps = np.arange(1, math.prod(shape) + 1, dtype=np.uint64) * _GOLDEN
    return _mix(keys[..., None] + steps).reshape(*keys.shape, *shape)


def keyed_uniform(keys: Array, shape: tuple[int, ...]) -> Array:
    """Numbers uniform on [0, 1), of shape [*keys.shape, *shape]."""
    return np.asarray((keyed_bits(keys, shape) >> np.uint64(11)).view(np.int64) * 2.0**-53)


def complex_gaussian(uniform: Array) -> Array:
    """CN(0, 1) numbers [...] from pairs of uniform ones [..., 2]."""
    return np.asarray(np.sqrt(-np.log1p(-uniform[..., 0])) * np.exp(2j * np.pi * uniform[..., 1]))
