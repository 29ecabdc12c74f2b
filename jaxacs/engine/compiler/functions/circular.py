"""Sine, cosine and arctangent, on vectors of cases."""

import math
from fractions import Fraction

import numpy as np

from jaxacs.engine.compiler.functions.basic import fma, from_library, with_sign_of
from jaxacs.engine.compiler.functions.series import in_parts, nearest_whole, series
from jaxacs.engine.compiler.graph import Node

_HALF_PI = Fraction("1.57079632679489661923132169163975144209858469968755291048747")
_TAN_EIGHTH_PI = math.sqrt(2) - 1
_WIDEST_SQUARE = 0.625  # a little over (π/4)²


def sin(x: Node) -> Node:
    return _turned(x, 0, "sin")


def cos(x: Node) -> Node:
    return _turned(x, 1, "cos")


def _turned(x: Node, quarters: int, name: str) -> Node:
    """sin(x + quarters·π/2). The sine and cosine of one angle share all but their last steps."""
    count, quadrant = nearest_whole(x, 2 / math.pi)
    rest = x
    for part in in_parts(_HALF_PI, x.dtype, 3):
        rest = fma(count, -part, rest)
    square = rest * rest
    sine = rest * fma(square, series(square, _sine_term, 0, _WIDEST_SQUARE, 0.7), 1)
    cosine = fma(square, series(square, _cosine_term, 0, _WIDEST_SQUARE, 0.9), 1)
    quadrant += quarters
    unsigned = (quadrant & 1).equals(0).select(sine, cosine).bits(quadrant.dtype)
    value = (unsigned ^ (quadrant >> 1 << 8 * x.dtype.itemsize - 1)).bits(x.dtype)
    # Beyond this, three parts of π are too few to leave any digits.
    huge = abs(x) > np.finfo(x.dtype).eps ** -0.6
    return x.graph.when(huge, [value], lambda pin: [huge.select(from_library(name, pin(x)), value)])[0]


def _sine_term(n: int) -> Fraction:
    return Fraction(-((-1) ** n), math.factorial(2 * n + 3))


def _cosine_term(n: int) -> Fraction:
    return Fraction(-((-1) ** n), math.factorial(2 * n + 2))


def atan2(y: Node, x: Node) -> Node:
    """As offset + side·arctan(ratio), for a ratio under tan π/8. Most angles, being errors, are that small already."""
    small = abs(y) < x * _TAN_EIGHTH_PI
    as_it_is = [abs(y), x, x.like(0), x.like(1)]
    above, below, offset, side = x.graph.when(~small, as_it_is, lambda pin: _folded(abs(pin(y)), pin(x)))
    ratio = above / below
    square = ratio * ratio
    angle = fma(ratio * square, series(square, _arctangent_term, 0, 0.1716, 0.2), ratio)
    return with_sign_of(fma(side, angle, offset), y)


def _folded(height: Node, x: Node) -> list[Node]:
    """The ratio's two parts, the offset and the side."""
    steep = height > abs(x)
    short, long = steep.select(abs(x), height), steep.select(height, abs(x))
    # Past π/8 the angle is measured from the diagonal, on a scale where neither sum nor difference leaves the range.
    diagonal, level = (short >= long * _TAN_EIGHTH_PI) & (short > 0), short.equals(long)
    scale = (long > 1).select(x.like(0.5), 2.0**60)
    above = diagonal.select(fma(short, scale, -long * scale), short)
    below = diagonal.select(fma(short, scale, long * scale), long)
    offset, side = diagonal.select(math.pi / 4, steep.select(x.like(math.pi / 2), 0)), steep.select(x.like(-1), 1)
    ahead = with_sign_of(x.like(1), x)
    offset = (ahead < 0).select(math.pi - offset, offset)
    return [level.select(0, above), level.select(1, below), offset, side * ahead]


def _arctangent_term(n: int) -> Fraction:
    return Fraction(-((-1) ** n), 2 * n + 3)


def other_leg(x: Node) -> Node:
    """√(1 − x²), with every digit even next to ±1."""
    return fma(-x, x, 1).apply("sqrt")
