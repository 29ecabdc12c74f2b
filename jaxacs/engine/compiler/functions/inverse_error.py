"""`core.timing.inverse_error` as nodes, with its tail set apart, since few cases ever need that."""

import math

import numpy as np

from jaxacs.core.timing.inverse_error import ABOVE, BELOW, CENTRE, LN2, LN2_REST, TAIL, THIRDS
from jaxacs.engine.compiler.functions.basic import fma
from jaxacs.engine.compiler.functions.series import horner
from jaxacs.engine.compiler.graph import Node, Unsupported


def erf_inv(x: Node) -> Node:
    if x.dtype != np.float32:
        raise Unsupported("it uses erf_inv in float64")
    square = x * x
    depth = -(square < math.sqrt(2) - 1).select(_log1p_near_zero(-square), _log(1 - square))
    usual = horner(depth - 2.5, CENTRE)
    rare = ~(depth < 5) | ~(square < 1)

    def far_out(depth: Node) -> Node:
        edge = square.equals(1).select(math.inf, x.like(math.nan))
        return rare.select((square < 1).select(horner(depth.apply("sqrt") - 3, TAIL), edge), usual)

    return x.graph.when(rare, [usual], lambda pin: [far_out(pin(depth))])[0] * x


def _log1p_near_zero(x: Node) -> Node:
    square = x * x
    return x + fma(square, -0.5, x * square * (horner(x, ABOVE) / horner(x, BELOW)))


def _log(x: Node) -> Node:
    """For a positive, normal x."""
    bits = x.bits(np.int32)
    twos = (bits - x.like(math.sqrt(0.5)).bits(np.int32)).apply("ashr", 23)
    f, count = (bits - (twos << 23)).bits(x.dtype) - 1, twos.to(x.dtype)
    square = f * f
    high, middle, low = (horner(f, third) for third in THIRDS)
    rest = fma(fma(fma(high, square * f, middle), square * f, low), square * f, count * LN2_REST)
    return fma(count, LN2, fma(square, -0.5, f) + rest)
