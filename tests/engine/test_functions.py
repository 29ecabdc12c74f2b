"""Each elementwise primitive against XLA, at the edges of its range and across it."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats

from jaxacs.core.timing.inverse_error import erf_inv
from jaxacs.core.timing.noise import Noise
from jaxacs.engine.compiler.functions import FUNCTIONS
from tests.engine.support import assert_alike, on_kernel, on_xla

# The most by which the two engines may differ, in units of the last place. XLA's own error is part of it.
UNARY = {
    **dict.fromkeys(("neg", "abs", "sign", "floor", "ceil", "round", "sqrt", "square", "is_finite"), 0),
    **dict.fromkeys(("exp", "log", "sin", "cos", "tan", "rsqrt"), 2),
    **dict.fromkeys(("atan", "asin", "acos", "logistic", "asinh", "acosh"), 4),
    **dict.fromkeys(("expm1", "tanh", "erf"), 8),
    **dict.fromkeys(("log1p", "atanh", "cbrt"), 140),
}
# The kernel's own error, which is what the last three are really held to.
FROM_EXACT = {
    "exp": 1,
    "log": 1,
    "log1p": 2,
    "sin": 2,
    "cos": 2,
    "expm1": 2,
    "atanh": 2,
    "atan": 3,
    "tanh": 4,
    "cbrt": 4,
}
BINARY = {
    **dict.fromkeys(("add", "sub", "mul", "div", "rem", "max", "min", "lt", "le", "gt", "ge", "eq", "ne"), 0),
    "atan2": 3,
}
# These lose digits in XLA as their argument grows, so they are held to it only where that is small.
MODERATE = {"sinh": 16, "cosh": 16, "exp2": 16, "erfc": 64}
OF_INTEGERS = ("add", "sub", "mul", "div", "rem", "max", "min", "lt", "le", "gt", "ge", "eq", "ne")
ON_BITS = ("bitwise_and", "bitwise_or", "bitwise_xor", "shift_left", "shift_right_logical", "shift_right_arithmetic")
# With their numbers of arguments, and their bounds.
OF_NEWER_JAX = {"one_minus_square": (1, 1), "log2": (1, 3), "fma": (3, 0), "fmuladd": (3, 0), "polynomial": (4, 0)}
REALS = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def edges(dtype):
    form = np.finfo(dtype)
    top = math.log(form.max)
    sizes = [0, form.tiny, 3 * form.tiny, form.tiny**0.5, form.eps / 8, form.eps, 0.5, 1 - form.epsneg, 1, 1 + form.eps]
    sizes += [
        1.5,
        2,
        2.5,
        3,
        math.pi / 2,
        math.pi,
        20,
        top - 2,
        top + 1,
        1e5,
        1 / form.eps,
        form.max**0.5,
        form.max,
        np.inf,
    ]
    return np.array([*sizes, *(-size for size in sizes), -0.0, np.nan], dtype)


def spread(dtype, seed, count=20_000):
    generator, reach = np.random.default_rng(seed), math.log(np.finfo(dtype).max) / 2.2
    widths = np.exp(generator.uniform(-1, 1, count) * generator.choice([1, 6, reach], count))
    return (widths * generator.choice([-1, 1], count)).astype(dtype)


def ulps(found, expected):
    """Infinite where only one is NaN or infinite, or where their signs differ: even those of zeros."""
    with np.errstate(all="ignore"):
        apart = abs(found.astype(np.longdouble) - expected) / np.spacing(np.minimum(abs(expected), abs(found)))
        underflows = abs(found - expected) <= np.finfo(found.dtype).tiny
    apart = np.where(
        underflows | (found == expected) | np.isnan(found) & np.isnan(expected), 0, np.nan_to_num(apart, nan=np.inf)
    )
    return np.where(np.isnan(expected) | (np.signbit(found) == np.signbit(expected)), apart, np.inf)


def assert_within(bound, function, *arguments, reference=None):
    found, expected = on_kernel(function, *arguments), (reference or on_xla)(function, *arguments)
    assert found.dtype == expected.dtype
    errors = ulps(found, expected) if found.dtype.kind == "f" else (found != expected) * 1.0
    worst = np.argsort(bound - errors)[:4]
    assert (errors <= bound).all(), [([x[at] for x in arguments], found[at], expected[at], errors[at]) for at in worst]


def pairs(values):
    return tuple(np.array(side) for side in zip(*itertools.product(values, repeat=2), strict=True))


def test_no_primitive_is_left_out():
    elsewhere = {"add_any", "and", "or", "xor", "not", "clamp", "select_n", "pow", "integer_pow", "erf_inv", "lgamma"}
    elsewhere |= {"nextafter", "convert_element_type", "bitcast_convert_type", "lt_to", "le_to", "eq_to"}
    elsewhere |= set(OF_NEWER_JAX)
    assert set(FUNCTIONS) - {*UNARY, *BINARY, *MODERATE, *ON_BITS} == elsewhere


@REALS
@pytest.mark.parametrize("name", UNARY)
def test_a_function_of_one_number(name, dtype):
    assert_within(UNARY[name], getattr(lax, name), np.concatenate([edges(dtype), spread(dtype, 0)]))


@REALS
@pytest.mark.parametrize("name", FROM_EXACT)
def test_against_numpy_in_a_wider_type(name, dtype):
    def exact(_, x):
        with np.errstate(all="ignore"):
            return getattr(np, name)(x.astype(np.longdouble)).astype(dtype)

    assert_within(FROM_EXACT[name], getattr(lax, name), spread(dtype, 2), reference=exact)


@REALS
@pytest.mark.parametrize("name", MODERATE)
def test_a_function_that_xla_knows_less_well(name, dtype):
    ends = np.array([0, -0.0, np.inf, -np.inf, np.nan, 1e30, -1e30], dtype)
    assert_within(MODERATE[name], getattr(lax, name), np.concatenate([ends, np.linspace(-5, 5, 2001, dtype=dtype)]))


@REALS
@pytest.mark.parametrize("name", BINARY)
def test_a_function_of_two_numbers(name, dtype):
    arguments = [np.concatenate([edge, spread(dtype, seed)]) for seed, edge in enumerate(pairs(edges(dtype)))]
    assert_within(BINARY[name], getattr(lax, name), *arguments)


@REALS
@pytest.mark.parametrize("name", OF_NEWER_JAX)
def test_a_function_that_came_after_jax_0_10(name, dtype):
    if not hasattr(lax, f"{name}_p"):
        pytest.skip("this JAX has no such primitive")
    count, bound = OF_NEWER_JAX[name]
    function = (lambda x, *terms: lax.polynomial(x, terms)) if name == "polynomial" else getattr(lax, name)
    arguments = (np.concatenate([np.roll(edges(dtype), seed), spread(dtype, seed)]) for seed in range(count))
    assert_within(bound, function, *arguments)


@REALS
def test_the_logarithm_of_a_power_of_two_is_whole(dtype):
    if not hasattr(lax, "log2_p"):
        pytest.skip("this JAX has no such primitive")
    exponents = np.arange(-120, 121, dtype=dtype)
    assert on_kernel(lax.log2, 2**exponents).tolist() == exponents.tolist()


@REALS
def test_powers(dtype):
    x, y = pairs(edges(dtype))
    with np.errstate(all="ignore"):
        magnified = np.nan_to_num(abs(y * np.log(abs(x))), posinf=0).clip(max=1000)
    assert_within(2 + magnified / 8, lax.pow, x, y)
    exponents = np.random.default_rng(1).uniform(-2, 2, 20_000).astype(dtype)
    assert_within(2, lax.pow, abs(spread(dtype, 0)), exponents)
    for exponent in (-3, -1, 0, 1, 2, 3, 7):
        assert_within(4, lambda x, exponent=exponent: x**exponent, edges(dtype))


@REALS
def test_the_rest(dtype):
    def rest(x, y):
        even = lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)
        whole = [x.astype(kind) for kind in ("i1", "u1", "i4", "u4", "i8", "u8", "?", "f4", "f8")]
        bits = lax.bitcast_convert_type(jnp.where(jnp.isnan(x), 0, x), f"i{x.dtype.itemsize}")
        return (
            even,
            whole,
            bits,
            lax.clamp(-abs(y), x, abs(y)),
            lax.select_n((x > y) * 2 + 0, x, y, x + y),
            x * 0,
            x - x,
        )

    def in_order(x, y):
        return [primitive.bind(x, y) for primitive in (lax.lt_to_p, lax.le_to_p, lax.eq_to_p)]

    arguments = pairs(edges(dtype))
    assert_alike(on_kernel(in_order, *arguments), on_xla(in_order, *arguments))
    assert_alike(on_kernel(rest, *arguments), on_xla(rest, *arguments), rtol=0)
    moderate, near = np.linspace(2.5, 30, 100, dtype=dtype), np.linspace(1, 2, 100, dtype=dtype)
    assert_within(0, lax.nextafter, moderate, near * 10)
    assert_within(64, lax.lgamma, moderate + 1)


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int32, np.uint32, np.int64, np.uint64])
def test_integers_overflow_and_divide_by_zero_as_in_xla(dtype):
    def everything(a, b):
        results = [getattr(lax, name)(a, b) for name in (*OF_INTEGERS, *ON_BITS)]
        return (
            results,
            ~a,
            -a,
            jnp.abs(a),
            jnp.sign(a),
            a**3,
            [a.astype(kind) for kind in ("f4", "f8", "i2", "u8", "?")],
        )

    ends = np.iinfo(dtype)
    values = [0, 1, 2, 7, 8, 31, 32, 63, 64, 100, ends.max - 1, ends.max, *([ends.min, -1, -7] if ends.min else [])]
    arguments = pairs(np.array(values, dtype))
    assert_alike(on_kernel(everything, *arguments), on_xla(everything, *arguments), rtol=0)


def test_the_normal_distribution_and_its_slopes_far_into_the_tails():
    """Dispersions are drawn through these, and JAX builds them of other primitives from one release to the next."""
    x, tail = np.linspace(-37, 8, 901), np.geomspace(1e-300, 0.5, 901)
    p = np.concatenate([tail, 1 - tail[tail > 1e-15]])
    below, density = on_kernel(jax.value_and_grad(jax.scipy.special.ndtr), x)
    np.testing.assert_allclose([below, density], [stats.norm.cdf(x), stats.norm.pdf(x)], rtol=1e-12)
    quantile, slope = on_kernel(jax.value_and_grad(jax.scipy.special.ndtri), p)
    np.testing.assert_allclose(quantile, stats.norm.ppf(p), rtol=4e-15)
    np.testing.assert_allclose(slope[p > 1e-100] * stats.norm.pdf(quantile[p > 1e-100]), 1, rtol=1e-11)


def test_every_value_that_normal_noise_can_take_is_xlas_to_the_bit():
    cells = (np.arange(-(2**23) + 1, 2**23, 2) * 2.0**-23).astype(np.float32)
    optimised = lambda function, x: on_xla(function, x, options=None)  # noqa: E731
    assert_within(0, erf_inv, cells, reference=optimised)
    # JAX 0.12 has made its own more exact near ±1.
    bound = 0 if erf_inv is lax.erf_inv else 64
    assert_within(bound, lax.erf_inv, np.concatenate([cells, edges(np.float32)]), reference=optimised)


def test_noise_is_the_same_on_both_engines():
    def noise(case):
        stream = Noise(np.uint32(7), case, "gyro", jnp.float64)
        return stream.normal(3, 3), stream.uniform(4, 2)

    cases = np.arange(5000, dtype=np.uint32)
    assert_alike(on_kernel(noise, cases), on_xla(noise, cases, options=None), rtol=0)


def test_subnormal_numbers_are_zero_in_the_kernel_only():
    tiny = np.full(3, np.finfo(float).tiny)
    assert on_kernel(lambda x: x / 4, tiny).tolist() == on_xla(lambda x: x / 4, tiny).tolist() == [0] * 3
    assert (tiny / 4).all()
