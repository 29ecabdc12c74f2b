"""Running one function of a case on the kernel and on XLA."""

import jax
import numpy as np

from jaxacs.core.jaxprs import HAS_FMA
from jaxacs.engine import Engine
from jaxacs.engine.compiler.backend.machine import Processor
from jaxacs.engine.kernel import KernelRunner, Program, compiled
from jaxacs.engine.task import Task

# The reference compiles several times sooner without LLVM's optimiser, and as much again without fusion. But before
# JAX 0.12 and its `fma`, XLA needs fusion to round noise as the kernel does, and 0.10 may go wrong without it.
PLAINLY = {"xla_backend_optimization_level": 0}
if HAS_FMA:
    PLAINLY["xla_disable_hlo_passes"] = "fusion"


def on_kernel(function, *rows, shared=()):
    return Engine("kernel").map(function, shared, rows, 1)


def on_xla(function, *rows, shared=(), options=PLAINLY):
    batched = jax.vmap(function, (None,) * len(shared) + (0,) * len(rows))
    return jax.device_get(jax.jit(batched, compiler_options=options)(*shared, *rows))


def kernel_of(function, shared, rows, processor=None, **static):
    return compiled(Task.of(function, shared, rows, static), processor or Processor.host())[0]


def on_processor(processor, function, shared, rows):
    program = Program(*compiled(Task.of(function, shared, rows, {}), processor))
    return KernelRunner(program, jax.tree.leaves(shared))(rows)


def assert_alike(found, expected, rtol=1e-12, atol=0.0):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for (path, ours), theirs in zip(jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype), path
        if ours.dtype.kind == "f":
            np.testing.assert_allclose(ours, theirs, rtol, atol, err_msg=str(path))
        else:
            np.testing.assert_array_equal(ours, theirs, err_msg=str(path))
