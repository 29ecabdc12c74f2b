"""Seeded random programs, which between them use all of `jax.numpy` and `jax.lax` that the compiler accepts."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxacs.core.jaxprs import read
from jaxacs.engine.compiler.arrays.tensor import blank
from jaxacs.engine.compiler.expand import expand
from jaxacs.engine.compiler.graph import Graph, Unsupported
from jaxacs.engine.reference import evaluate
from tests.engine.support import PLAINLY, assert_alike, on_kernel
from tests.engine.vocabulary import Operands, names, operations

PROGRAMS, CASES = 48, 11
UNFUSED = PLAINLY | {"xla_disable_hlo_passes": "fusion"}
SHUFFLED = np.random.default_rng(0).permutation(names()).tolist()
# All that may be refused: convolutions, reductions by a function of one's own, types that are not NumPy's reals, and
# notes to XLA.
REFUSALS = re.compile("conv_general_dilated|'reduce'|complex|bfloat16|erf_inv in float64|xla_metadata_value")


def on_a_grid(values, length):
    """Any results as an operand that is the same on both engines, so that no tie or switch hangs on rounding."""
    flat = jnp.concatenate([jnp.ravel(x).astype(float) for x in jax.tree.leaves(values)] + [jnp.ones(1)])
    mixed = jnp.sin(jnp.resize(jnp.clip(jnp.nan_to_num(flat), -99, 99), length) + jnp.arange(length))
    return jnp.floor(mixed * 32 + 0.3183) / 16


def in_a_branch(operation, o):
    shapes = jax.eval_shape(operation, o)
    return lax.cond(o.i != 1, operation, lambda _: jax.tree.map(jnp.zeros_like, shapes), o)


def in_a_loop(operation, o):
    def turn(x, k):
        results = operation(o._replace(x=x, i=o.i + k % 3 - 1))
        return on_a_grid(results, len(x)), results

    return lax.scan(turn, o.x, jnp.arange(9))


def mapped(operation, o):
    return jax.vmap(lambda x, i: operation(o._replace(x=x, i=i)))(jnp.stack([o.x, o.z]), jnp.stack([o.i, 2 - o.i]))


def with_slopes(operation, o):
    def total(x, y):
        reals = [r for r in jax.tree.leaves(operation(o._replace(x=x, y=y))) if jnp.result_type(r) == np.float64]
        return sum((jnp.sum(jnp.cos(jnp.arange(jnp.size(r))) * jnp.ravel(r)) for r in reals), 0.0)

    # Off the grid, where many have a kink or a pole.
    return operation(o), jax.grad(total, (0, 1))(o.x + jnp.arange(1, len(o.x) + 1) / 4099, o.y - 1 / 257)


def refusal(operation, example):
    computation, graph = read(jax.make_jaxpr(operation)(example)), Graph()
    try:
        for output in expand(graph, computation, [blank(graph, x.shape, x.dtype) for x in computation.inputs]):
            output.settled()  # a large array's elements are made only when they are read
    except Unsupported as refused:
        return str(refused)
    return None


def dressed(operation, setting, example):
    """In that setting, if JAX and the compiler both take it there."""

    def within(o):
        return setting(operation, o)

    try:
        jax.eval_shape(within, example)
    except (NotImplementedError, TypeError, ValueError):
        return operation
    return operation if refusal(within, example) else within


def random_program(seed, example):
    generator, steps = np.random.default_rng(seed), {}
    for name in SHUFFLED[seed % PROGRAMS :: PROGRAMS]:
        ways = operations(name, example)
        assert ways, f"write out how to call {name}"
        for number, operation in enumerate(ways):
            if reason := refusal(operation, example):
                assert REFUSALS.search(reason), f"{name}: {reason}"
                continue
            setting = generator.choice([in_a_branch, in_a_loop, mapped, with_slopes])
            steps[f"{name}, {number}, {setting.__name__}"] = dressed(operation, setting, example), generator.random(3)

    def program(x, y, z, i):
        values, results = [x, y, z], {}
        for name, (operation, picks) in steps.items():
            results[name] = operation(Operands(*(values[int(pick * len(values))] for pick in picks), i))
            values.append(on_a_grid(results[name], len(x)))
        return results

    return program


@pytest.mark.parametrize("seed", [pytest.param(n, marks=pytest.mark.slow if n % 4 else ()) for n in range(PROGRAMS)])
def test_a_random_program(seed):
    generator = np.random.default_rng(seed)
    x, y, z = generator.integers(-32, 33, (3, CASES, [6, 12, 39][seed % 3])) / 16
    i = np.array([-1, 0, 1, 2, 3, 4, 5, -3, 12, -50, 2**40])
    program = random_program(seed, Operands(*(jnp.asarray(rows[0]) for rows in (x, y, z, i))))
    found = on_kernel(program, y, z, i, shared=(x[0],))
    # Case by case, since `vmap` has rules of its own for what lies out of bounds.
    on_xla = jax.jit(lambda first, *rows: lax.map(lambda row: program(first, *row), rows), compiler_options=UNFUSED)
    try:
        assert_alike(found, jax.device_get(on_xla(x[0], y, z, i)), 1e-9, 1e-11)
    except AssertionError:
        if not jax.__version__.startswith("0.10."):
            raise
        # That XLA miscompiles some of these as a whole, so JAX decides, one operation at a time.
        computation = read(jax.make_jaxpr(program)(x[0], y[0], z[0], i[0]))
        cases = [evaluate(computation, [x[0], *row]) for row in zip(y, z, i, strict=True)]
        assert_alike(jax.tree.leaves(found), list(map(np.stack, zip(*cases, strict=True))), 1e-9, 1e-11)
