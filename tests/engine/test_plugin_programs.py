"""What a plugin computes now is what flies, and its kernel is checked against JAX before it does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.core.jaxprs import read
from jaxacs.engine import Engine, kernel
from jaxacs.engine.compiler.backend.machine import Processor
from jaxacs.engine.compiler.functions import FUNCTIONS
from jaxacs.engine.plugins import Traced
from jaxacs.engine.reference import evaluate
from jaxacs.engine.task import Task
from jaxacs.models import Controller, Demand, Vec3, number
from jaxacs.simulation.run import fly_case
from tests.engine import test_examples as examples
from tests.engine import test_programs as programs
from tests.engine.support import assert_alike
from tests.support import CAMPAIGN, scenario

OUTSIDE = {"kp": 4.0, "shape": lambda x: x}


def scaled(error):
    return error * OUTSIDE["kp"]


class Borrowing(Controller):
    """PD, with a gain and a function that are no fields of its own."""

    kd: float = number("Gain.")

    def step(self, state, observation):
        # JAX itself keeps the trace of a function that it has once been given for a branch or a loop.
        restoring = lax.cond(self.kd > 0, scaled, scaled, observation.error.attitude.shortest().vector)
        torque = -restoring - observation.error.rate * self.kd
        return state, Demand(Vec3(*map(OUTSIDE["shape"], torque)))


def borrowing(changes=None):
    plain = scenario(changes={"requirements": None, "controllers.stiff": None, **(changes or {})}, base=CAMPAIGN)
    return plain, plain.replaced("controllers", {"pd": Borrowing(kd=np.float64(5))})


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """A list that grows with each, from an empty cache."""
    before, made = jax.config.jax_compilation_cache_dir, []
    monkeypatch.setattr(kernel, "compiled", lambda *given, real=kernel.compiled: made.append(1) or real(*given))
    monkeypatch.setattr("jaxacs.engine.program_for", kernel.program_for.__wrapped__)
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield made
    jax.config.update("jax_compilation_cache_dir", before)


USES = {
    "evaluate": lambda study: jaxacs.evaluate(study, engine="kernel")["itae"],
    "evaluate on XLA": lambda study: jaxacs.evaluate(study, engine="xla")["itae"],
    "a campaign": lambda study: jaxacs.monte_carlo(study, cases=3, engine="kernel").itae,
    "a campaign on XLA": lambda study: jaxacs.monte_carlo(study, cases=3, engine="xla").itae,
    "jacfwd": lambda study: jax.jacfwd(lambda kd: jaxacs.evaluate(study.set("controllers.pd.kd", kd))["itae"])(5.0),
}


@pytest.mark.usefixtures("unoptimised_xla")
@pytest.mark.parametrize("use", USES)
def test_a_global_that_has_changed_is_read_again(use, monkeypatch):
    plain, mine = borrowing()
    for kp in (4.0, 0.4):
        monkeypatch.setitem(OUTSIDE, "kp", kp)
        assert_allclose(USES[use](mine), USES[use](plain.set("controllers.pd.kp", kp)), rtol=1e-9)


def test_a_plugins_kernel_is_kept_on_disk_until_it_computes_something_else(compilations, monkeypatch):
    def compiles(**outside):
        for name, value in outside.items():
            monkeypatch.setitem(OUTSIDE, name, value)
        compilations.clear()
        jaxacs.evaluate(borrowing()[1], engine="kernel")
        return bool(compilations)

    assert [compiles(), compiles(), compiles(kp=4.0 + 1e-15), compiles(kp=4.0)] == [True, False, True, False]
    assert [compiles(shape=jnp.tanh), compiles(shape=lambda v: jnp.tanh(v))] == [True, False]


def test_programs_that_differ_in_any_way_have_different_digests():
    table = np.arange(5000.0)
    functions = [
        lambda x: x[0] - x[1],
        lambda x: x[1] - x[0],
        lambda x: x + 0.0,
        lambda x: x + -0.0,
        lambda x: x[0] * table,
        lambda x: x[0] * np.where(table == 2500, 0, table),
        lambda x: x.at[0].apply(jnp.sin),
        lambda x: x.at[0].apply(jnp.cos),
        lambda x: lax.scan(lambda c, row: (c + row, c), 0.0, x),
        lambda x: lax.scan(lambda c, row: (c + row, c), 0.0, x, reverse=True),
        lambda x: jax.pure_callback(np.sin, x, x),
    ]
    first, second = ([Traced(function, [np.ones(2)]).digest for function in functions] for _ in range(2))
    assert len(set(first)) == len(functions)
    assert first[:-1] == second[:-1] and first[-1] != second[-1]  # nothing can tell what a callback does


def slopes(study, engine):
    shared, rows = examples.arguments_of(study)
    return engine.map(examples.in_reverse, shared, rows, 3)


STUDIES = {
    "a flight": lambda study, engine: jaxacs.simulate(study, engine=engine)["wx"],
    "a campaign": lambda study, engine: jaxacs.monte_carlo(study, cases=3, engine=engine).itae,
    "a gradient": slopes,
}


@pytest.mark.usefixtures("compilations", "unoptimised_xla")
@pytest.mark.parametrize(
    ("use", "precision"),
    [
        ("a flight", "float64"),
        ("a campaign", "float64"),
        ("a campaign", "float32"),
        pytest.param("a gradient", "float64", marks=pytest.mark.slow),
    ],
)
def test_a_kernel_that_differs_from_jax_never_flies(use, precision, monkeypatch, tmp_path):
    mine, lines = borrowing({"simulation.precision": precision, "simulation.duration": 60})[1], []
    monkeypatch.setitem(OUTSIDE, "shape", jnp.arcsinh)
    with monkeypatch.context() as wrong:
        wrong.setitem(FUNCTIONS, "asinh", lambda x: x)
        fallen_back = STUDIES[use](mine, Engine("auto", lines.append))
        assert len(lines) == 1 and "fails the check" in lines[0] and "where JAX gives" in lines[0]
    # The refused kernel was not kept, so the right one is now made, and passes.
    assert_allclose(STUDIES[use](mine, Engine("kernel")), fallen_back, 1e-9 if precision == "float64" else 1e-3, 1e-13)


@pytest.mark.usefixtures("compilations")
def test_the_check_sees_the_smallest_vehicles_torque(monkeypatch):
    cubesat = {"spacecraft.inertia": [0.04, 0.04, 0.01], "initial.rate": [0, 0, 0], "simulation.precision": "float32"}
    mine = scenario(changes=cubesat).replaced("controllers", {"pd": Borrowing(kd=np.float64(1e-3))})
    monkeypatch.setitem(OUTSIDE, "kp", 2e-5)
    monkeypatch.setitem(OUTSIDE, "shape", jnp.arcsinh)
    with monkeypatch.context() as wrong, pytest.raises(jaxacs.InputError, match="effort is 0, where JAX gives"):
        wrong.setitem(FUNCTIONS, "asinh", lambda x: x.like(0))
        jaxacs.evaluate(mine, engine="kernel")
    assert 0 < jaxacs.evaluate(mine, engine="kernel")["effort"] < 1e-7


@pytest.mark.parametrize("name", ["scans", "whiles", "branches", "library", "gradients"])
def test_the_reference_is_what_jax_computes(name):
    program, row = getattr(programs, name), [rows[3] for rows in programs.arguments(2, 3)]
    found = evaluate(read(jax.make_jaxpr(program)(*row)), row)
    assert_alike(list(map(np.asarray, found)), jax.device_get(jax.tree.leaves(jax.jit(program)(*row))), 1e-10, 1e-13)


@pytest.mark.parametrize("name", examples.slow_unless_small(["cubesat-first-day", "neural-approximator", "tube-mpc"]))
def test_a_sound_kernel_of_a_real_vehicle_passes_and_flies_to_the_end(name):
    shared, rows = examples.arguments(name)
    checked = kernel.compiled(Task.of(fly_case, shared, rows, {}).traced_at(shared, rows), Processor.host())
    found = kernel.KernelRunner(kernel.Program(*checked), jax.tree.leaves(shared))(rows)
    assert_alike(found, Engine("kernel").map(fly_case, shared, rows, examples.CASES), rtol=0)
