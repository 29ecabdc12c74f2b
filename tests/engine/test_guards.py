"""Work that a `where` throws away is skipped, and that changes no bit of any result."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxacs.engine import compiler
from jaxacs.engine.compiler import guards
from jaxacs.engine.compiler.backend import emit, stages, width
from jaxacs.engine.compiler.backend.machine import Processor
from tests.engine.support import assert_alike, kernel_of, on_processor


def switching_program(seed):
    def program(start, table, i):
        def turn(held, k):
            generator, values, flags = np.random.default_rng(seed), list(held), [k % 3 == 0, k > i, i > 2]

            def pick(options):
                return options[-1 - min(generator.geometric(0.3) - 1, len(options) - 1)]

            for _ in range(60):
                x, y, z, p, q = *(pick(values) for _ in range(3)), pick(flags), pick(flags)
                flags.append([x > y + 0.5, p & (z > 0), p | (x < z), ~p & q, p][generator.integers(5)])
                steps = [
                    lambda x, y, z, p: jnp.where(p, x, y),
                    lambda x, y, z, p: jnp.where(p, jnp.sin(x * y), z),
                    lambda x, y, z, p: jnp.where(p, x, jnp.arctan2(y, z)),
                    lambda x, y, z, p: x * y / (1 + x * x) - z / 2,
                    lambda x, y, z, p: table[(9 * x).astype(int)],
                    lambda x, y, z, p: lax.cond(p, lambda: x / 2 + y, lambda: z),
                    lambda x, y, z, p: lax.while_loop(lambda s: abs(s) > 1, lambda s: s / 3, x + y),
                ]
                values.append(steps[generator.choice(7, p=[0.2, 0.2, 0.1, 0.35, 0.05, 0.07, 0.03])](x, y, z, flags[-1]))
            return tuple(jnp.tanh(x) + old / 2 for x, old in zip(values[-3:], held, strict=True)), values[-9]

        return lax.scan(turn, tuple(start), jnp.arange(10))

    return program


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))])
def test_skipping_changes_no_bit(seed, monkeypatch):
    generator = np.random.default_rng(seed)
    # Neighbours are alike, so that whole vectors agree on a condition.
    start = np.repeat(generator.normal(size=(9, 3)), 9, axis=0)
    rows = start, generator.normal(size=(81, 40)), np.arange(81) // 13
    monkeypatch.setattr(stages, "_STAGE", 6)
    monkeypatch.setattr(width, "_CROWDED", seed % 2)
    results = []
    for least in (10**6, 1, 8):
        monkeypatch.setattr(guards, "_WORTH_SKIPPING", least)
        results.append(on_processor(Processor.host(), switching_program(seed), (), rows))
    for skipping in results[1:]:
        assert_alike(skipping, results[0], rtol=0)


def test_work_that_is_due_now_and_then_is_guarded(monkeypatch):
    def program(x):
        def turn(x, k):
            reading = x
            for _ in range(8):
                reading = jnp.exp(-reading)
            return jnp.where(k % 10 == 0, reading, x / 2), None

        return lax.scan(turn, x, jnp.arange(100))[0]

    plans, module = [], compiler.Module

    def watched(schedule, *rest):
        plans.append(schedule)
        return module(schedule, *rest)

    monkeypatch.setattr(compiler, "Module", watched)
    kernel_of(program, (), (np.zeros(1),))
    longest = max(plans[0].bodies.values(), key=lambda body: len(body.nodes))
    assert len(longest.guards) > 0.9 * len(longest.nodes)


@pytest.mark.parametrize(
    ("features", "is_guarded", "is_cut"), [("+avx512f", False, False), ("+avx512f", True, True), ("+avx", False, True)]
)
def test_a_middling_loop_stays_whole_only_with_avx_512_and_nothing_to_skip(features, is_guarded, is_cut, monkeypatch):
    def program(x):
        def turn(x, k):
            reading = x
            for _ in range(150):
                reading = 1 / (1 + reading)
            return jnp.where(k % 10 == 0, reading, x) if is_guarded else reading, None

        return lax.scan(turn, x, jnp.arange(100))[0]

    plans = []

    def watched(*arguments, **options):
        plans.append(stages.Stages(*arguments, **options))
        return plans[-1]

    monkeypatch.setattr(emit, "Stages", watched)
    kernel_of(program, (), (np.zeros(1),), Processor("x86_64-unknown-linux-gnu", "x86-64", features))
    assert bool(plans[0].bodies) == is_cut
