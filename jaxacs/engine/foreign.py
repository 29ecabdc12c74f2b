"""Calling a C function from JAX."""

import ctypes
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxacs.core.jaxprs import FOREIGN_CALL


def call_foreign(address: Any, written: Sequence[jax.Array], read: Sequence[jax.Array]) -> list[jax.Array]:
    """The `written` arrays after the function at `address` has had a pointer to each of them, and then to each `read`.

    It must keep nothing of its own from call to call. The kernel calls it directly, and XLA through Python.
    """

    def call(address: Any, *arrays: jax.Array) -> list[jax.Array]:
        kinds = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in written]
        on_host = functools.partial(_call, len(written))
        return jax.pure_callback(on_host, kinds, address, *arrays, vmap_method="sequential")

    call.__name__ = FOREIGN_CALL
    return jax.jit(call)(address, *written, *read)


def _call(written: int, address: Any, *arrays: Any) -> list[np.ndarray]:
    copies = [np.array(array) for array in arrays]
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(copies))(int(address))(*(copy.ctypes.data for copy in copies))
    return copies[:written]
