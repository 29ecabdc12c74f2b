"""Exponentials, logarithms and powers as arithmetic with no branch, so that they run on vectors of cases."""

import math
from fractions import Fraction

import numpy as np

from jaxacs.engine.compiler.functions.basic import clamp, fma, maximum, with_sign_of
from jaxacs.engine.compiler.functions.series import in_parts, nearest_whole, series
from jaxacs.engine.compiler.graph import Node

_LN2 = Fraction("0.69314718055994530941723212145817656807550013436")
_HALF_LN2 = 0.3466
_SATURATED = 40  # e to this power absorbs a 1 in any precision


def exp(x: Node, correction: Node | None = None) -> Node:
    """e^(x + correction), where the correction is as small as the rounding of x."""
    form = np.finfo(x.dtype)
    reach = 1.05 * math.log(form.max)
    rest, exponent = _reduced(clamp(x, -reach, reach), 2 * (form.maxexp - 1))
    if correction is not None:
        rest += (abs(x) < reach).select(correction, 0)
    half = exponent >> 1  # in two factors, each of which is a normal number even when their product is not
    return fma(rest, _slope(rest), 1) * _power_of_two(half, x) * _power_of_two(exponent - half, x)


def expm1(x: Node) -> Node:
    form = np.finfo(x.dtype)
    rest, exponent = _reduced(clamp(x, -_SATURATED, math.log(form.max) + 0.1), form.maxexp - 2)
    half = _power_of_two(exponent, x)
    return (abs(x) < form.eps / 4).select(x, 2 * fma(half, rest * _slope(rest), half - 0.5))


def tanh(x: Node) -> Node:
    """(e^2x − 1)/(e^2x + 1)."""
    rest, exponent = _reduced(clamp(x + x, -_SATURATED, _SATURATED), np.finfo(x.dtype).maxexp, parts=1)
    scale = _power_of_two(exponent - 1, x)
    grown = fma(scale, rest * _slope(rest), -(1 - scale))
    return grown / (grown + 2)


def log(x: Node) -> Node:
    twos, fraction = _split(x)
    return _edges_of_log(x, _logarithm(twos, fraction - 1))


def log2(x: Node) -> Node:
    """Exact at each power of two, so that its floor is the exponent."""
    twos, fraction = _split(x)
    s, factor = _shortfall(fraction - 1)
    return _edges_of_log(x, fma(fma(-s, factor, fraction - 1), float(1 / _LN2), _as_real(twos, x)))


def log1p(x: Node) -> Node:
    total = x + 1
    twos, fraction = _split(total)
    # What rounding took from 1 + x is put back, scaled as the fraction was.
    shrink = maximum(x.like(1).bits(twos.dtype) - (twos << np.finfo(x.dtype).nmant), 0).bits(x.dtype)
    value = _edges_of_log(total, _logarithm(twos, fma(x - (total - 1), shrink, fraction - 1)))
    return (abs(x) < np.finfo(x.dtype).eps / 4).select(x, value)


def power(x: Node, y: Node) -> Node:
    y = y.to(x.dtype)
    if y.op == "constant" and y.data in (1, 2):
        return x if y.data == 1 else x * x
    size, whole = abs(x), y.apply("roundeven").equals(y)
    high, low = _logarithm_in_two_parts(size)
    product = y * _edges_of_log(size, high)
    value = exp(product, fma(y, low, fma(y, high, -product)))
    odd = whole & ~(y * 0.5).apply("roundeven").equals(y * 0.5)
    value = ((x < 0) & (x > -math.inf) & ~whole).select(math.nan, odd.select(with_sign_of(value, x), value))
    return (y.equals(0) | x.equals(1) | size.equals(1) & abs(y).equals(math.inf)).select(1, value)


def _reduced(x: Node, bias: int, parts: int = 2) -> tuple[Node, Node]:
    """r and the bits of k + `bias`, where x = k ln 2 + r."""
    twos, exponent = nearest_whole(x, 1 / math.log(2), bias)
    for part in in_parts(_LN2, x.dtype, parts):
        x = fma(twos, -part, x)
    return x, exponent


def _slope(rest: Node) -> Node:
    """(eʳ − 1)/r."""
    return fma(series(rest, _exponential_term, -_HALF_LN2, _HALF_LN2, _HALF_LN2), rest, 1)


def _exponential_term(n: int) -> Fraction:
    return Fraction(1, math.factorial(n + 2))


def _power_of_two(biased: Node, like: Node) -> Node:
    return (biased << np.finfo(like.dtype).nmant).bits(like.dtype)


def _split(x: Node) -> tuple[Node, Node]:
    """The integer k and the fraction m, from √½ to √2, of x = 2ᵏ m."""
    bits, mantissa = x.bits(f"i{x.dtype.itemsize}"), np.finfo(x.dtype).nmant
    twos = (bits - x.like(math.sqrt(0.5)).bits(bits.dtype)).apply("ashr", mantissa)
    return twos, (bits - (twos << mantissa)).bits(x.dtype)


def _as_real(twos: Node, like: Node) -> Node:
    magic = like.like(1.5 * 2.0 ** np.finfo(like.dtype).nmant)
    return (twos + magic.bits(twos.dtype)).bits(like.dtype) - magic


def _shortfall(f: Node) -> tuple[Node, Node]:
    """Two factors of f − ln(1 + f), from ln(1 + f) = 2 artanh s with s = f/(2 + f)."""
    s = f / (f + 2)
    return s, fma(-(s * s), series(s * s, _artanh_term, 0, 0.0295, 0.015), f)


def _artanh_term(n: int) -> Fraction:
    return Fraction(2, 2 * n + 3)


def _logarithm(twos: Node, f: Node) -> Node:
    (ln2, ln2_rest), count, (s, factor) = in_parts(_LN2, f.dtype, 2), _as_real(twos, f), _shortfall(f)
    return fma(count, ln2, fma(count, ln2_rest, fma(-s, factor, f)))


def _logarithm_in_two_parts(x: Node) -> tuple[Node, Node]:
    """ln x with more digits than its type holds, since a power magnifies their loss."""
    twos, fraction = _split(x)
    (ln2, ln2_rest), count, f = in_parts(_LN2, x.dtype, 2), _as_real(twos, x), fraction - 1
    s, factor = _shortfall(f)
    small = fma(-s, factor, f)
    high = fma(count, ln2, small)
    return high, fma(count, ln2_rest, fma(-s, factor, f - small)) + (fma(count, ln2, -high) + small)


def _edges_of_log(x: Node, value: Node) -> Node:
    value = (x < math.inf).select(value, x)
    is_zero = abs(x) < np.finfo(x.dtype).tiny  # a card keeps subnormal numbers, which `_split` would misread
    return is_zero.select(-math.inf, (x < 0).select(math.nan, value))
