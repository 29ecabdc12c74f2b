"""Choosing an engine, and what must hold on any processor and device."""

import functools
import os
import signal
import threading
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.engine import Engine, cache, xla
from jaxacs.engine.compiler.backend.machine import Processor
from jaxacs.engine.kernel import Program, compiled
from jaxacs.engine.task import Task
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.run import fly, fly_case
from jaxacs.studies.campaign import Campaign
from jaxacs.studies.sampling import draw
from tests.engine.support import assert_alike, kernel_of, on_kernel, on_processor
from tests.support import CAMPAIGN, scenario

HOST = Processor.host()
UNLIMITED = {f"actuators.{axis}.max_torque": None for axis in "xyz"}


def study(changes=None, extra=""):
    return scenario(extra, changes, base=CAMPAIGN)


def arguments(study, cases=21):
    return (Flight.of(study), np.uint32(0)), (draw(study, range(cases)), np.arange(cases, dtype=np.uint32))


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-11), ("float32", 1e-3)])
def test_both_engines_give_one_table_with_the_same_divergences(precision, tolerance):
    spread = {"dispersions.controllers.pd.kd": {"type": "log_uniform", "low": 5, "high": 2e4}}
    wild = study(UNLIMITED | spread | {"simulation.precision": precision})
    ours, theirs = (jaxacs.monte_carlo(wild, controllers="pd", engine=engine) for engine in ("kernel", "xla"))
    assert 0.3 < (ours.status == "diverged").mean() < 0.7
    pd.testing.assert_frame_equal(ours[["status", "failure_time"]], theirs[["status", "failure_time"]])
    calm = ours["controllers.pd.kd"] < 200
    assert ours.itae.isna().equals(theirs.itae.isna())
    assert_allclose(ours.itae[calm], theirs.itae[calm], tolerance)


def test_a_case_flown_alone_is_the_campaigns_to_the_bit():
    table, flown = jaxacs.monte_carlo(study(), controllers="pd"), jaxacs.simulate(jaxacs.case_of(study(), 77))
    assert {name: float(value) for name, value in flown.metrics.items()} == table.loc[77, list(flown.metrics)].to_dict()


def test_what_the_kernel_cannot_compile_falls_back_with_one_line():
    def chatty(x):
        return jax.pure_callback(np.negative, x, x, vmap_method="expand_dims")

    lines, rows = [], (np.arange(3.0),)
    engine = Engine("auto", lines.append)
    assert [engine.map(chatty, (), rows, 3).tolist() for _ in range(2)] == [[0, -1, -2]] * 2
    assert [("XLA" in line, "pure_callback" in line, "\n" in line) for line in lines] == [(True, True, False)]
    assert engine.summary == {"engine": "xla", "device": "cpu"}
    engine.map(jnp.sin, (), rows, 3)
    assert engine.summary["engine"] == "kernel+xla"
    with pytest.raises(jaxacs.InputError, match=r"pure_callback.*choose auto or xla"):
        Engine("kernel").map(chatty, (), rows, 3)
    with pytest.raises(jaxacs.InputError, match="did you mean 'kernel'"):
        jaxacs.monte_carlo(study(), engine="kernal")


def test_tracing_a_users_own_transformations_flies_nothing():
    engine, base = Engine(), study()
    cost = lambda kp: jaxacs.evaluate(base.set("controllers.pd.kp", kp), engine=engine)["itae"]  # noqa: E731
    jax.eval_shape(jax.vmap(jax.grad(cost)), jnp.ones(2))
    assert not engine.record.used
    assert isinstance(cost(4.0), jax.Array)
    assert engine.record.used == {"kernel": {"cpu"}}


def test_an_interrupt_stops_machine_code_that_would_never_end():
    def endless(x):
        return jax.lax.while_loop(lambda y: y < 2, jnp.sin, x)

    assert on_kernel(endless, np.full(3, 5.0)).tolist() == [5] * 3
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        on_kernel(endless, np.ones(40))


@pytest.mark.skipif("+avx2" not in HOST.features, reason="runs x86 code")
@pytest.mark.parametrize(("name", "features", "lanes"), [("haswell", "+avx,+avx2,+fma", 8), ("x86-64", "", 4)])
def test_code_for_an_older_processor_gives_the_same_bits(name, features, lanes):
    older, given = Processor(HOST.triple, name, features), arguments(study())
    assert kernel_of(fly_case, *given, older).lanes == lanes
    assert_alike(on_processor(older, fly_case, *given), on_processor(HOST, fly_case, *given), rtol=0)


def test_buffers_tables_substeps_and_networks_do_not_unroll():
    def code(size):
        changes = {"simulation.duration": 400, "simulation.substeps": size, "sensors.gyro.latency": 0.1 * size}
        changes["disturbances.log"] = {
            "type": "signal",
            "torque": {"type": "table", "times": list(range(10 * size)), "values": [0.01, 0.02] * 5 * size},
        }
        changes["controllers.pd"] = {
            "type": "neural",
            "base": {"type": "pd", "kp": 4, "kd": 5},
            "max_torque": 1,
            "hidden": size,
        }
        changes["indices.jitter"] = {"type": "rpe", "window": size}
        return len(kernel_of(fly_case, *arguments(study(changes))).code)

    assert code(256) < 1.2 * code(80)


def test_a_gradients_memory_grows_with_the_root_of_the_horizon():
    def slope(flight, seed, draws, case):
        def itae(start):
            return fly(flight.drawn(draws | {"faults.loss.start": start}, seed, case)).metrics["itae"]

        return jax.grad(itae)(2.0)

    short, long = (kernel_of(slope, *arguments(study({"simulation.duration": span}))) for span in (100, 10_000))
    assert long.scratch_bytes < 11 * short.scratch_bytes


def test_a_kernel_is_made_again_only_if_its_structure_changes_or_its_file_is_damaged(tmp_path):
    def is_made(study):
        made = []
        task = Task.of(fly_case, *arguments(study), {})
        kernel, results = cache.remembered(task, HOST, lambda *given: made.append(1) or compiled(*given))
        assert results.num_leaves == len(Program(kernel, results).kernel.outputs)
        return bool(made)

    plain, before = study(), jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    try:
        assert (is_made(plain), is_made(study({"controllers.pd.kp": 5}))) == (True, False)
        assert is_made(study({"controllers.pd.shortest_path": False}))
        for path in (tmp_path / "kernels").iterdir():
            path.write_bytes(path.read_bytes()[:-9])
        assert (is_made(plain), is_made(plain)) == (True, False)
    finally:
        jax.config.update("jax_compilation_cache_dir", before)


def card(gigabytes):
    return SimpleNamespace(platform="gpu", device_kind="A card", memory_stats=lambda: {"bytes_limit": gigabytes * 1e9})


@pytest.mark.parametrize(("batch", "width"), [(1, 1), (500, 512), (25_000, 25_024), (10**6, 125_024)])
def test_an_accelerator_flies_no_more_lanes_than_it_has_cases(batch, width):
    assert xla.width_on(card(80), batch, lambda lanes: 1000 * lanes) == width


def test_an_accelerators_batch_fits_the_compiled_programs_real_memory():
    windowed = study({"simulation.duration": 4000, "indices.jitter": {"type": "rpe", "window": 1000}})
    task = Task.of(fly_case, *arguments(windowed), {})

    @functools.cache
    def needs(lanes):
        return xla.bytes_needed(jax.jit(xla.batched(task)).lower(*task.shapes(lanes)).compile())

    width = xla.width_on(card(2), 100_000, needs)
    assert 1e9 < needs(width) <= 1.6e9
    with pytest.raises(jaxacs.RunError, match="one case needs"):
        xla.width_on(card(1e-6), 64, lambda lanes: 10_000 * lanes)


def test_a_campaign_is_shared_among_cards_and_its_histories_stay_on_them(monkeypatch):
    fetched, fetch = [], jax.device_get
    monkeypatch.setattr(xla, "width_on", lambda _, *given, real=xla.width_on: real(card(16), *given))
    monkeypatch.setattr(Engine, "workers", 4)
    monkeypatch.setattr(jax, "device_get", lambda tree: fetched.append(tree) or fetch(tree))
    campaign, chunks = Campaign(study({"monte_carlo.cases": 6000}), ["pd"], "xla"), []
    assert campaign.width == campaign.chunk_size(6000) == 1504
    campaign.run([range(first, min(first + 1504, 6000)) for first in range(0, 6000, 1504)], chunks.append)
    assert sum(len(chunk.table) for chunk in chunks) == 6000
    assert sum(len(tree.columns["history"]) for tree in fetched if hasattr(tree, "columns")) == 1024
