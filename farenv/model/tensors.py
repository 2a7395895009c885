"""What lets the model's equations run on numpy arrays and on torch tensors alike.

Nothing here imports torch until a tensor is asked for.
"""

from typing import Any

import numpy as np
from array_api_compat import array_namespace


def is_tensor(value: object) -> bool:
    """Whether `value` is a torch tensor."""
    return hasattr(value, "requires_grad")


def namespace(array: Any) -> Any:
    """The module of functions for this kind of array, by the array API standard. Its usual name is xp."""
    return array_namespace(array) if is_tensor(array) else np


def as_tensor(array: Any, device: Any = None) -> Any:
    """A tensor on `device`. Numbers get double precision, which the phases and the low noise need."""
    import torch

    tensor = array if is_tensor(array) else torch.from_numpy(np.array(array))
    if tensor.dtype == torch.bool:
        return tensor.to(device=device)
    return tensor.to(device=device, dtype=torch.complex128 if tensor.is_complex() else torch.float64)


def as_numpy(array: Any) -> Any:
    """A tensor's values as a numpy array, without their gradient; anything else as it is."""
    return array.numpy(force=True) if is_tensor(array) else array


def like(reference: Any, array: Any) -> Any:
    """The numpy `array` as the kind of array that `reference` is, and on its device."""
    return as_tensor(array, reference.device) if is_tensor(reference) else array


def constant(array: Any) -> Any:
    """The same values, with no gradient passing through them."""
    return array.detach() if is_tensor(array) else array


def phasors(phase_rad: Any) -> Any:
    """exp(j phase)."""
    if not is_tensor(phase_rad):
        return np.exp(1j * phase_rad)
    import torch

    return torch.complex(phase_rad.cos(), phase_rad.sin())  # several times as fast as its complex exp


def squared_magnitude(values: Any) -> Any:
    """|z|² of complex values."""
    if not is_tensor(values):
        return np.abs(values) ** 2
    return (values * values.conj()).real  # smooth at 0, where |z| is not


def amplitudes(power_gains: Any) -> Any:
    """√g. A gain of 0, as of a blocked user, gets a slope of 0 and not of infinity."""
    if not is_tensor(power_gains):
        return np.sqrt(power_gains)
    return power_gains.where(power_gains > 0, 1).sqrt() * (power_gains > 0)
