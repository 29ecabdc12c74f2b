"""The engine as one operation under JAX's transformations, each held to the same function in plain JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxacs.core.errors import InputError
from jaxacs.engine import Engine
from jaxacs.engine.transformed import over_cases

GAINS, STARTS = np.array([[0.9, 0.2], [-0.3, 0.7]]), np.linspace(-1, 1, 10).reshape(5, 2)


def one_case(gains, start, number):
    """With a factorisation before its loop, a whole number on either side, and a result that no loss reads."""
    inverse = jnp.linalg.inv(gains + jnp.eye(2))

    def step(x, _):
        return jnp.tanh(inverse @ x) + gains[0, 1] * number, x[0] ** 2

    end, squares = jax.lax.scan(step, start, length=40)
    return {"end": end, "sum": squares.sum(), "count": number + 1, "unread": jnp.sin(gains)}


def loss_by(engine):
    def loss(gains, starts):
        results = over_cases(engine, one_case, (gains,), (starts, np.arange(5, dtype=np.int32)))
        return (results["sum"] * results["count"]).mean() + jnp.sin(results["end"]).sum()

    return loss


def in_a_scan(loss):
    return jax.grad(lambda g, s: jax.lax.scan(lambda x, _: (x * jnp.cos(loss(x, s)), None), g, length=2)[0].sum())


def transposed_twice(loss):
    return lambda g, s: jax.linear_transpose(jax.vjp(lambda x: loss(x, s), g)[1], 1.0)((g,))


TRANSFORMATIONS = {
    "jit": lambda f: f,
    "grad": lambda f: jax.value_and_grad(f, (0, 1)),
    "forward": lambda f: jax.jacfwd(f, (0, 1)),
    "vmap of what is shared": lambda f: lambda g, s: jax.vmap(f, (2, None))(jnp.stack([g, g * 0.5, -g / 3], 2), s),
    "vmap of the rows": lambda f: lambda g, s: jax.vmap(f, (None, 1))(g, jnp.stack([s, s * 2], 1)),
    "vmap of grad": lambda f: lambda g, s: jax.vmap(jax.grad(f, (0, 1)), (0, None))(jnp.stack([g, g * 0.5]), s),
    "grad of vmap": lambda f: jax.grad(lambda g, s: jax.vmap(f, (None, 0))(g, jnp.stack([s, s * 2])).prod(), (0, 1)),
    "checkpoint": lambda f: jax.grad(jax.checkpoint(jax.jit(f))),
    "in a scan": in_a_scan,
    "hessian": lambda f: jax.hessian(f, 1),
    "grad of grad": lambda f: jax.grad(lambda g, s: (jax.grad(f, 1)(g, s) ** 2).sum()),
    "grad of jvp": lambda f: jax.grad(lambda g, s: jax.jvp(f, (g, s), (g, s))[1]),
    "transposed twice": transposed_twice,
}


def assert_same(ours, theirs):
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-10, atol=1e-13), ours, theirs)


@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_each_transformation_gives_what_plain_jax_does(name, unoptimised_xla):
    engine = Engine("kernel")
    ours, theirs = (jax.jit(TRANSFORMATIONS[name](loss_by(one)))(GAINS, STARTS) for one in (engine, Engine("xla")))
    assert_same(ours, theirs)
    assert engine.record.used == {"kernel": {"cpu"}} or name == "transposed twice"


def test_a_gradient_needs_no_jit():
    assert_same(*(jax.grad(loss_by(Engine(choice)))(GAINS, STARTS) for choice in ("kernel", "xla")))


def test_a_case_that_the_loss_leaves_out_spoils_no_gradient_and_one_that_it_counts_does():
    def loss(scale, counted):
        roots = over_cases(Engine("kernel"), lambda s, x: jnp.sqrt(s * x), (scale,), (np.array([4.0, -1.0, 9.0]),))
        return jnp.where(counted, roots, 0).sum()

    slope = jax.jit(jax.grad(loss))
    assert slope(1.0, np.array([True, False, True])) == 2.5
    assert np.isnan(slope(1.0, np.ones(3, bool)))


def sorting(x):
    return jax.lax.scan(lambda v, _: (jnp.sort(v * -1.5), None), x, length=200)[0].sum()


def test_what_the_kernel_cannot_compile_stays_in_the_callers_program_with_one_line():
    told, rows = [], np.array([[1.0, 2.0], [4.0, 3.0]])
    program = jax.jit(jax.grad(lambda x: over_cases(Engine(tell=told.append), sorting, (), (x,)).sum()))
    assert_allclose(program(rows), 1.5**200 * np.ones((2, 2)))
    assert "callback" not in program.lower(rows).as_text()
    assert told and all(line.startswith("Using XLA") for line in told)
    with pytest.raises(InputError, match="the kernel cannot compile"):
        jax.jit(lambda x: over_cases(Engine("kernel"), sorting, (), (x,)))(rows)


def test_an_empty_batch_a_symbolic_one_and_a_closed_over_key_work_as_in_plain_jax():
    each = jax.jit(jax.vmap(lambda x: over_cases(Engine(), jnp.sin, (x,), ())))
    assert each(jnp.zeros(0)).shape == (0,)
    any_size = jax.ShapeDtypeStruct(jax.export.symbolic_shape("cases"), float)
    assert_same(jax.export.export(each)(any_size).call(STARTS[0]), np.sin(STARTS[0]))

    def noise(key):
        network = jax.tree_util.Partial(lambda: jax.random.normal(key))
        return over_cases(Engine(), lambda drawing: drawing(), (network,), ())

    assert jax.jit(noise)(jax.random.key(1)) == jax.random.normal(jax.random.key(1))


def test_an_effect_is_kept():
    seen = []

    def noting(x):
        jax.debug.callback(seen.append, x)
        return x

    jax.jit(lambda x: over_cases(Engine(), noting, (), (x,)))(np.arange(3.0))
    jax.effects_barrier()
    assert sorted(map(float, seen)) == [0, 1, 2]


def test_a_program_for_export_or_for_another_platform_holds_no_call_to_the_host():
    program = jax.jit(loss_by(Engine()))
    assert "callback" in program.lower(GAINS, STARTS).as_text()
    assert "callback" not in program.trace(GAINS, STARTS).lower(lowering_platforms=("tpu",)).as_text()
    assert_same(jax.export.export(program)(GAINS, STARTS).call(GAINS, STARTS), program(GAINS, STARTS))
