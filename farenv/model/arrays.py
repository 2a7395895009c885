"""Array types, and the base of the containers whose arrays share a leading batch axis."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from farenv.errors import EntryError, InputError
from farenv.model.tensors import as_numpy, as_tensor, is_tensor, namespace

Array = NDArray[Any]  # in the model's equations, a torch tensor may take its place
AnyBatch = TypeVar("AnyBatch", bound="Batch")
ABSENT: Any = None  # the value of a field that a link does not have
Shapes = Mapping[str, tuple[int, ...]]
COMPLEX_FIELDS = frozenset(
    {"user_nlos", "bs_nlos", "user_path_gains", "bs_path_gains", "combiners", "precoders", "relay_gains"}
)


@dataclass(frozen=True, eq=False)
class Batch:
    """Arrays and tuples with one entry per draw. Any index, an int too, gives a batch."""

    def _per_draw(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return {name: v for name, v in values.items() if isinstance(v, (np.ndarray, tuple)) or is_tensor(v)}

    def to_torch(self, device: Any = None) -> Self:
        """A copy that holds torch tensors of double precision. Tensors keep their gradients.

        Args:
            device: Where they are to be; by default where the first tensor is, or else on the CPU.
        """
        arrays = {name: v for name, v in self._per_draw().items() if not isinstance(v, tuple)}
        if device is None:
            device = next((array.device for array in arrays.values() if is_tensor(array)), None)
        return replace(self, **{name: as_tensor(array, device) for name, array in arrays.items()})

    def to_numpy(self) -> Self:
        """The same values as numpy arrays, without gradients."""
        tensors = self._tensors()
        return replace(self, **{name: as_numpy(v) for name, v in tensors.items()}) if tensors else self

    def _tensors(self) -> dict[str, Any]:
        # `is_tensor`, written out, since scoring one draw asks this several times.
        return {name: value for name, value in vars(self).items() if hasattr(value, "requires_grad")}

    def __len__(self) -> int:
        return len(self._leading())

    def _leading(self) -> Any:
        """The first field that is present."""
        values = (getattr(self, name) for name in self.__dataclass_fields__)
        return next((value for value in values if value is not None), ())

    def __getitem__(self, index: int | slice | Sequence[int] | Array) -> Self:
        rows = [index] if isinstance(index, int | np.integer) else index
        chosen: dict[str, Any] = {}
        for name, value in self._per_draw().items():
            if isinstance(value, tuple):
                chosen[name] = tuple(value[row] for row in np.arange(len(self))[rows])
            else:
                chosen[name] = value[rows]
        return replace(self, **chosen)

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The parts, one after another, as one batch."""
        if len(parts) == 1:
            return parts[0]
        joined: dict[str, Any] = {}
        for name, first in parts[0]._per_draw().items():
            values = [getattr(part, name) for part in parts]
            is_tuple = isinstance(first, tuple)
            joined[name] = tuple(chain(*values)) if is_tuple else namespace(first).concat(values)
        return replace(parts[0], **joined)

    def _summary(self, **sizes: tuple[str, int]) -> str:
        """A line for `repr`, with each size that its (field, axis) can tell."""
        parts = [f"D={size}" for size in getattr(self._leading(), "shape", ())[:1]]
        for symbol, (name, axis) in sizes.items():
            shape = getattr(getattr(self, name), "shape", ())
            parts += [f"{symbol}={size}" for size in shape[axis : axis + 1]]
        return f"<{type(self).__name__} {' '.join(parts)}>"

    def _check_arrays(self, shapes: Shapes, count: int) -> None:
        for name, shape in shapes.items():
            value = getattr(self, name)
            if not isinstance(value, np.ndarray):
                advice = "; to_numpy() converts tensors" if is_tensor(value) else ""
                raise InputError(f"{name} must be a numpy array of shape {[count, *shape]}{advice}")
            if value.shape != (count, *shape):
                raise InputError(
                    f"{name} has shape {list(value.shape)}, but the scenario and the "
                    f"{count} draw(s) need {[count, *shape]}"
                )
            if np.iscomplexobj(value) and name not in COMPLEX_FIELDS:
                raise InputError(f"{name} must be real")
            if not np.isfinite(value).all():
                refuse_rows(~np.isfinite(value), f"{name} holds NaN or infinity")


def of_one_kind(batch: AnyBatch) -> AnyBatch:
    """`batch`, with tensors throughout if any of its fields is one."""
    return batch.to_torch() if batch._tensors() else batch


def refuse_rows(bad: Array, cause: str) -> None:
    """Raise for the first batch entry in which `bad` [D, ...] is set anywhere."""
    if bad.any():
        raise EntryError(int(np.argwhere(bad)[0][0]), cause)


def adjoint(matrices: Array) -> Array:
    """Conjugate transpose of the last two axes."""
    return matrices.conj().swapaxes(-1, -2)
