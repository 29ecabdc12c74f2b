"""A primitive of our own that JAX can transform, and cutting up a jaxpr.

With `jaxprs`, this is all that rests on JAX's internal forms.
"""

from __future__ import annotations

import abc
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray, eval_jaxpr
from jax.extend.core import Literal, Primitive
from jax.interpreters import ad, batching, mlir

OnHost = Callable[..., Sequence[np.ndarray]]


class Operation(abc.ABC):
    """A function of arrays, with its own rule for each transformation. In these, None stands for a zero."""

    def __call__(self, *operands: Any) -> list[jax.Array]:
        return _operation.bind(*operands, operation=self)

    @abc.abstractmethod
    def result_types(self) -> Sequence[jax.ShapeDtypeStruct]: ...

    @abc.abstractmethod
    def in_jax(self, *operands: Any) -> Sequence[jax.Array]:
        """Its results by JAX's own operations."""

    @abc.abstractmethod
    def on_host(self, platform: str) -> OnHost | None:
        """A faster way for a program on that platform, if there is one. It must not call JAX, which could deadlock."""

    @abc.abstractmethod
    def batched(self, operands: Sequence[Any], is_batched: Sequence[bool]) -> Sequence[jax.Array]:
        """Its results, where some operands have one more axis in front."""

    @abc.abstractmethod
    def pushed_forward(self, operands: Sequence[Any], tangents: Sequence[Any]) -> Sequence[Any]:
        """The tangent of each result."""

    @abc.abstractmethod
    def pulled_back(self, operands: Sequence[Any], cotangents: Sequence[Any]) -> Sequence[Any]:
        """The cotangent of each operand that is None, in all of which it is linear."""


def _evaluate(*operands: Any, operation: Operation) -> Sequence[jax.Array]:
    devices = {device for x in operands if getattr(x, "committed", False) for device in x.devices()}
    if len(devices) <= 1 and (on_host := operation.on_host(jax.default_backend())):
        return jax.device_put(list(on_host(*map(np.asarray, operands))), *devices)
    return operation.in_jax(*operands)


def _lower(context: Any, *operands: Any, operation: Operation) -> Any:
    module = context.module_context
    # A call to the host can be neither exported nor divided among devices.
    is_local = not module.lowering_parameters.for_export and getattr(module.axis_context, "num_devices", 0) == 1
    if is_local and _host_has_our_precision() and (on_host := operation.on_host(module.platforms[0])):
        # Not `pure_callback`, which copies its operands through JAX.
        kinds = (context.avals_in, context.avals_out)
        return mlir.emit_python_callback(
            context, on_host, None, list(operands), *kinds, has_side_effect=False, returns_token=False
        )[0]
    return mlir.lower_fun(operation.in_jax)(context, *operands)


def _host_has_our_precision() -> bool:
    """Where 64 bits are on for this thread alone, JAX would cut down the results of a call on any other."""
    with ThreadPoolExecutor(1) as pool:
        return not jax.config.read("jax_enable_x64") or pool.submit(jax.config.read, "jax_enable_x64").result()


def _batch(operands: Sequence[Any], axes: Sequence[int | None], *, operation: Operation) -> tuple[Any, Any]:
    in_front = [x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(operands, axes, strict=True)]
    results = operation.batched(in_front, [axis is not None for axis in axes])
    return results, [0] * len(results)


def _differentiate(operands: Sequence[Any], tangents: Sequence[Any], *, operation: Operation) -> tuple[Any, Any]:
    results = operation(*operands)
    pairs = zip(results, operation.pushed_forward(operands, list(map(_unless_zero, tangents))), strict=True)
    return results, [ad.Zero(jax.typeof(x).to_tangent_aval()) if tangent is None else tangent for x, tangent in pairs]


def _transpose(cotangents: Sequence[Any], *operands: Any, operation: Operation) -> Sequence[Any]:
    known = [None if ad.is_undefined_primal(x) else x for x in operands]
    return operation.pulled_back(known, list(map(_unless_zero, cotangents)))


def _unless_zero(tangent: Any) -> Any:
    return None if isinstance(tangent, ad.Zero) or jax.typeof(tangent).dtype == jax.dtypes.float0 else tangent


_operation = Primitive("jaxacs_engine")
_operation.multiple_results = True
_operation.def_impl(_evaluate)
_operation.def_abstract_eval(lambda *_, operation: [ShapedArray(x.shape, x.dtype) for x in operation.result_types()])
mlir.register_lowering(_operation, _lower, cacheable=False)
batching.primitive_batchers[_operation] = _batch
ad.primitive_jvps[_operation] = _differentiate
ad.primitive_transposes[_operation] = _transpose


class JaxprPart(NamedTuple):
    """Some equations of a jaxpr. Of the values that it is offered, it `takes` those with these numbers."""

    jaxpr: Any
    takes: list[int]

    def __call__(self, *taken: Any) -> list[Any]:
        return eval_jaxpr(self.jaxpr, [], *taken)


def cut(closed: Any, is_apart: Sequence[bool]) -> tuple[JaxprPart, JaxprPart]:
    """From what `jax.make_jaxpr` gives, a part that works out the equations which are set apart, and the rest.

    Each is offered the constants and then the inputs. The rest is also offered the first part's results.
    """
    jaxpr = closed.jaxpr
    offered = [*jaxpr.constvars, *jaxpr.invars]
    others = [equation for equation, apart in zip(jaxpr.eqns, is_apart, strict=True) if not apart]
    apart = [x for equation, apart in zip(jaxpr.eqns, is_apart, strict=True) if apart for x in equation.outvars]
    crossing = [apart[number] for number in _part(jaxpr, apart, others, jaxpr.outvars).takes]
    return _part(jaxpr, offered, jaxpr.eqns, crossing), _part(jaxpr, [*offered, *crossing], others, jaxpr.outvars)


def _part(jaxpr: Any, offered: Sequence[Any], equations: Sequence[Any], outputs: Sequence[Any]) -> JaxprPart:
    needed, kept = {x for x in outputs if not isinstance(x, Literal)}, []
    for equation in reversed(equations):
        if equation.effects or needed.intersection(equation.outvars):
            needed.update(x for x in equation.invars if not isinstance(x, Literal))
            kept.append(equation)
    takes = [number for number, variable in enumerate(offered) if variable in needed]
    inputs = [offered[number] for number in takes]
    return JaxprPart(jaxpr.replace(constvars=[], invars=inputs, eqns=kept[::-1], outvars=list(outputs)), takes)


def is_sharded_by_hand() -> bool:
    """Whether this call lies under a mesh of devices, as it does in `shard_map` and `pmap`."""
    return not jax.sharding.get_abstract_mesh().empty
