"""The forms a model's numbers take, and the way between them and the ordinary arrays that users handle."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.numerics import namespace

_QUATERNION_LENGTH_TOLERANCE = 0.05


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Choice:
    """One of several names. The pick is a number, so that cases that differ in it share one compiled loop."""

    options: tuple[str, ...] = field(metadata={"static": True})
    index: Any

    @staticmethod
    def of(name: "str | Choice") -> "Choice":
        return name if isinstance(name, Choice) else Choice((name,), np.int32(0))

    @property
    def name(self) -> str:
        return self.options[self.index]

    def picks(self, name: str) -> Any:
        """Whether `name`, one of the options, is the pick."""
        return True if len(self.options) == 1 else self.index == self.options.index(name)


@dataclass(frozen=True)
class Form:
    """The shapes that an array may have (None: any length), what else it must obey, and how it is held."""

    description: str
    shapes: tuple[tuple[int | None, ...], ...]
    hold: Callable[[Any], Any] = lambda array: array
    admit: Callable[[np.ndarray], Any] = lambda rows: True  # takes many values at once, one in each row
    complaint: str = ""

    def check(self, array: np.ndarray) -> None:
        if not np.all(self.admit(array[None])):
            raise InputError(f"found {array.tolist()}, {self.complaint}")

    def require_shape(self, shape: tuple[int, ...]) -> None:
        for allowed in self.shapes:
            if len(allowed) == len(shape) and all(a in (None, b) for a, b in zip(allowed, shape, strict=True)):
                return
        found = f"an array of shape {'×'.join(map(str, shape))}" if shape else "a single number"
        raise InputError(f"found {found}; give {self.description}")


def as_array(value: Any) -> Any:
    """Any held value, or nested lists of numbers, as one array: NumPy's unless JAX's is already in it."""
    if isinstance(value, Vec3 | Mat3):
        value = list(value) if isinstance(value, Vec3) else [list(row) for row in value]
    elif isinstance(value, Quaternion):
        value = list(value)
    leaves = jax.tree.leaves(value)
    if any(getattr(getattr(leaf, "dtype", None), "kind", "") == "c" for leaf in leaves):
        raise InputError("found complex numbers; give real ones")
    if any(isinstance(leaf, jax.Array) for leaf in leaves):
        array = jnp.asarray(value)
        return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
    try:
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"found {value!r}; give numbers in SI units, in rows of equal length "
            "(values with units go in the file, or in load's overrides)"
        ) from None


def _points_somewhere(rows: np.ndarray) -> np.ndarray:
    length = np.linalg.norm(rows, axis=-1)
    return (length > 0) & (length < np.inf)


def _has_unit_length(rows: np.ndarray) -> np.ndarray:
    return abs(np.linalg.norm(rows, axis=-1) - 1) <= _QUATERNION_LENGTH_TOLERANCE


def _is_symmetric(rows: np.ndarray) -> np.ndarray:
    if rows.ndim < 3:
        return np.asarray(True)
    return abs(rows - rows.swapaxes(1, 2)).max(axis=(1, 2)) <= 1e-6 * abs(rows).max(axis=(1, 2))


def _hold_inertia(array: Any) -> Mat3:
    return Mat3.from_array(namespace(array).diag(array) if array.ndim == 1 else (array + array.T) / 2)


SCALAR = Form("a number", ((),))
VECTOR = Form("three numbers [x, y, z]", ((3,),), Vec3.from_array)
PER_AXIS = Form("a number, or one for each axis", ((), (3,)), lambda a: Vec3.from_array(a) if a.ndim else a)
DIRECTION = Form(
    "a direction [x, y, z]",
    ((3,),),
    lambda array: Vec3.from_array(array).normalised(),
    _points_somewhere,
    "which points nowhere; give a direction such as [1, 0, 0]",
)
QUATERNION = Form(
    "a quaternion [w, x, y, z]",
    ((4,),),
    lambda array: Quaternion.from_wxyz(array).normalised(),
    _has_unit_length,
    f"whose length is not within {_QUATERNION_LENGTH_TOLERANCE:.0%} of 1; give a unit quaternion, such as [1, 0, 0, 0]",
)
INERTIA = Form(
    "a 3×3 matrix, or three principal moments",
    ((3, 3), (3,)),
    _hold_inertia,
    _is_symmetric,
    "which is not symmetric; make each J[i][j] equal J[j][i]",
)
LIST = Form("a list of numbers", ((None,),))
MATRIX = Form("a matrix, as a list of rows", ((None, None),))
ANY_SHAPE = Form("a number, a list or a matrix", ((), (None,), (None, None)))
