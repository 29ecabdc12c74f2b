"""The CUDA source, run on the CPU by the real launcher, gives the kernel's very bits; and NVRTC takes it."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxacs
from experiments.twins.card import has_real_driver
from jaxacs.engine import Engine
from jaxacs.engine.compiler import guards
from jaxacs.engine.compiler.backend.machine import Processor
from jaxacs.engine.compiler.cuda import launches, registers, translate
from jaxacs.engine.compiler.cuda.layout import BLOCK
from jaxacs.engine.cuda import batch, nvrtc
from jaxacs.engine.cuda.driver import cards
from jaxacs.engine.kernel import computation_of
from jaxacs.engine.task import Task
from tests.cards import any_card
from tests.engine import test_programs as programs
from tests.engine.support import assert_alike, on_kernel
from tests.engine.test_c import edges
from tests.engine.test_guards import switching_program

ASSEMBLED = nvrtc.assembled


@pytest.fixture(autouse=True)
def card():
    with any_card():
        yield


def on_card(function, *rows, shared=()):
    return Engine("cuda").map(function, shared, rows, 1)


def cut_finely(monkeypatch, room):
    """The host drives every loop, a turn at a time, with so few registers."""
    monkeypatch.setattr(launches, "_LONG", 0)
    monkeypatch.setattr(batch, "LAUNCH_SECONDS", 1e-12)
    monkeypatch.setattr(registers, "_REGISTERS", room)
    monkeypatch.setattr(guards, "_WORTH_SKIPPING", 1)


def assert_nvrtc_takes(function, *rows):
    task = Task.of(function, (), rows, {})
    assert ASSEMBLED(translate(computation_of(task)[0], 0, Processor.host()).code, 75)[0].startswith(b"\x7fELF")


@pytest.mark.parametrize("shape", [(2, 3), (9, 70)], ids=str)
@pytest.mark.parametrize(
    "name",
    ["moves", "reductions", "reading", "writing", "scans", "whiles", "branches", "discarded", "library", "gradients"],
)
def test_each_kind_of_program_however_it_is_cut(name, shape, monkeypatch):
    program, rows = getattr(programs, name), programs.arguments(*shape)
    if shape == (2, 3) or name in ("scans", "library"):
        cut_finely(monkeypatch, 8)
    assert_alike(on_card(program, *rows), on_kernel(program, *rows), rtol=0)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_program(seed, monkeypatch):
    a, b, i = programs.arguments(1, [3, 12, 40][seed % 3], seed)
    cut_finely(monkeypatch, [0, 16, 1000, 40][seed % 4])
    monkeypatch.setattr(launches, "_LONG", [0, 3000][seed // 6])
    program, shared = programs.random_program(seed), (a[0, 0],)
    assert_alike(on_card(program, b, i, shared=shared), on_kernel(program, b, i, shared=shared), rtol=0)


@pytest.mark.parametrize("seed", range(6))
def test_guarded_work_in_a_crowded_loop(seed, monkeypatch):
    generator = np.random.default_rng(seed)
    rows = generator.normal(size=(150, 3)), generator.normal(size=(150, 40)), np.arange(150) // 13
    cut_finely(monkeypatch, 12 * seed)
    program = switching_program(seed)
    assert_alike(on_card(program, *rows), on_kernel(program, *rows), rtol=0)


def test_states_that_take_each_others_places_in_a_crowded_loop(monkeypatch):
    def shuffled(x, fixed):
        def turn(held, k):
            a, b, c, d, e = held
            return (b, a, c * d + k, fixed, jnp.sin(c) + e * fixed), None

        return lax.scan(turn, tuple(x), jnp.arange(301))[0]

    # Enough for a crowded loop's larger blocks, and the last of them is left with one warp and a thread.
    count = BLOCK * cards()[0].multiprocessors + 33
    rows = np.random.default_rng(0).normal(size=(count, 5)), np.linspace(-1, 1, count)
    cut_finely(monkeypatch, 0)
    assert_alike(Engine("cuda").map(shuffled, (), rows, count), on_kernel(shuffled, *rows), rtol=0)


@pytest.mark.parametrize("kinds", [("f8", "i8"), ("f4", "i4"), ("f8", "u4"), ("f4", "i1")], ids="-".join)
def test_every_type_at_its_edges(kinds):
    def everything(x, n):
        rare = [jnp.tan, jnp.cbrt, jnp.sinh, jnp.cosh, jnp.arcsinh, jnp.arccosh, jnp.arctanh, jnp.exp2, jnp.sin]
        rare += [lax.erf, lax.erfc, lax.lgamma, lambda y: jnp.nextafter(y, np.inf), lambda y: y * np.inf + x]
        tables = np.arange(99, dtype=n.dtype), np.resize(np.array([np.nan, -np.inf, 1], x.dtype), 99)
        return edges(x, n), [function(x + 0.25) for function in rare], [jnp.asarray(table)[n] for table in tables]

    ends = np.iinfo(kinds[1])
    x = np.array([np.nan, np.inf, -np.inf, 1e20, -1e20, 0, 2.5, -0.5], kinds[0])
    n = np.array([ends.min, ends.max, ends.min + 1, -1 if ends.min else 2, 0, 1, 31, 64], kinds[1])
    (plain, rare, looked_up), expected = on_card(everything, x, n), on_kernel(everything, x, n)
    assert_alike((plain, looked_up), expected[::2], rtol=0, atol=1e-38)
    # A real card has its own library of these, which rounds differently.
    assert_alike(rare, expected[1], rtol=6 * np.finfo(x.dtype).eps if has_real_driver() else 0, atol=1e-38)
    assert_nvrtc_takes(everything, x, n)


def test_more_shared_numbers_than_a_parameter_holds():
    def weighted(weights, table, x, i):
        return sum(weight * x**2 + x for weight in weights) + table[i]

    shared, rows = (list(np.linspace(0, 1, 600)), np.arange(50.0)), (np.linspace(1, 2, 9), np.arange(9) * 5)
    assert_alike(on_card(weighted, *rows, shared=shared), on_kernel(weighted, *rows, shared=shared), rtol=0)


def test_a_routine_in_a_loop_is_called_by_the_host_at_each_turn():
    def sorted_again(x):
        return lax.scan(lambda held, k: (jnp.sort(jnp.sin(held * k)), held[0]), x, jnp.arange(60))

    rows = np.random.default_rng(0).normal(size=(35, 40))
    assert_alike(on_card(sorted_again, rows), on_kernel(sorted_again, rows), rtol=0)


def test_a_routine_in_a_branch_is_refused():
    with pytest.raises(jaxacs.InputError, match=r"'sort' inside a branch.*choose auto or kernel"):
        on_card(lambda x: lax.cond(x[0] > 0, jnp.sort, jnp.negative, x), np.ones((3, 40)))


def test_a_while_that_never_ends_is_broken_off_and_its_results_are_not_used(monkeypatch):
    def endless(x):
        return lax.while_loop(lambda y: y < 2, lambda y: y * 1.5, x)

    monkeypatch.setattr(launches, "_TOO_LONG", 10_000)
    assert on_card(endless, np.array([1.0, 3.0])).tolist() == [2.25, 3]
    with pytest.raises(jaxacs.RunError, match="longer than a launch may take"):
        on_card(endless, np.array([1.0, 0.0]))


def test_the_logarithm_of_a_subnormal_number_is_the_cpus():
    def logarithms(x):
        return jnp.log(x * x), (x * x) ** 0.01, jnp.log(-x * x), jnp.log2(x * x)

    x = np.array([1e-160, 1e-150, 0, 2])
    assert_alike(on_card(logarithms, x), on_kernel(logarithms, x), rtol=0)


def test_the_subnormal_numbers_that_a_card_keeps_do_not_fail_its_check():
    found = on_card(lambda x: jnp.sqrt(x * x), np.array([1e-160, 1.0]))
    assert found == pytest.approx([1e-160, 1], rel=1e-3, abs=0)
    assert on_kernel(lambda x: jnp.sqrt(x * x), np.array([1e-160])) == 0
