"""Batches, launches and failures on stand-ins for cards, and how `auto` chooses."""

import collections
import logging
import os
import signal
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxacs
from jaxacs.engine import Engine, choice, estimates
from jaxacs.engine.choice import Chooser
from jaxacs.engine.compiler import Kernel
from jaxacs.engine.cuda import batch, driver, nvrtc, program, runner
from jaxacs.engine.cuda.driver import CardError
from jaxacs.engine.kernel import KernelRunner
from jaxacs.studies.campaign import Campaign
from tests.cards import any_card, stand_in
from tests.support import CAMPAIGN, scenario, wait_until

STUDY = scenario(changes={"simulation.duration": 100, "monte_carlo.cases": 700}, base=CAMPAIGN)


@pytest.fixture(autouse=True)
def as_in_a_new_process():
    program.card_program_for.cache_clear()
    driver._context.cache_clear()
    runner._doubted.clear()


@pytest.fixture
def any_flight_is_long(monkeypatch):
    monkeypatch.setattr(choice, "kernel_seconds", lambda kernel, _: 1e4 * (kernel.operations > 100_000))


def campaign(engine="cuda", cases=700, **settings):
    return jaxacs.monte_carlo(STUDY, controllers="pd", cases=cases, engine=engine, **settings)


def assert_as_on_the_cpu(table):
    pd.testing.assert_frame_equal(table, campaign("kernel", len(table)), check_exact=True)


@pytest.mark.parametrize("chunk", [None, 33])
def test_a_case_is_the_same_whatever_its_batch_or_card(chunk):
    with stand_in(90, 75) as cards:
        assert_as_on_the_cpu(campaign(engine := Engine("cuda"), chunk=chunk))
        assert min(cards.launches[:2]) > 0 == cards.held
    assert engine.summary == {"engine": "cuda", "device": "Stand-in sm_75+Stand-in sm_90"}


def test_batches_fit_in_a_quarter_of_what_is_free():
    with stand_in(memory=2e6) as card:
        assert_as_on_the_cpu(campaign())
        assert 3e5 < card.most_used < 2e6 * (1 - 0.75**2)
    with stand_in(memory=5e4), pytest.raises(jaxacs.RunError, match=r"32 cases need .* GB.*shorten the flight"):
        campaign()


def test_memory_that_another_process_takes_first_halves_the_batch():
    with stand_in() as card:
        card.fail("cuMemAlloc", status="OUT_OF_MEMORY")
        assert_as_on_the_cpu(campaign(cases=200))


def test_histories_that_are_not_kept_stay_on_the_card():
    with stand_in() as card:
        flown = Campaign(STUDY, ["pd"], "cuda")
        flown.fly(range(256))
        card.bytes_back = 0
        chunk = flown.fly(range(1000, 1256))
        assert len(chunk.history) == 24
        beyond = card.bytes_back - 24 * 201 * 8 - 256 * (8 * (len(flown.metrics) + 1) + 4)
        assert 0 < beyond < 201 * 8  # the flags, at each wait


@pytest.mark.parametrize("slowness", [1e-3, 2e-2])
def test_launches_keep_to_their_time_on_a_card_far_slower_than_it_claims(slowness, monkeypatch):
    """`slowness` is its seconds for a turn, on a clock of the test's own."""
    clock, waits, real = [0.0], [0.0], batch.Batch._launch

    def timed(self, launch):
        def call(function, *given):
            if function == "cuLaunchKernel":
                clock[0] += slowness * int(self._given["last"] - self._given["first"])
            if function == "cuEventSynchronize":
                waits.append(clock[0])
            return driver.call(function, *given)

        monkeypatch.setattr(batch, "call", call)
        return real(self, launch)

    monkeypatch.setattr(batch.Batch, "_launch", timed)
    monkeypatch.setattr(batch, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(batch, "card_seconds", lambda *_: slowness / 800 / 30)
    told = []
    with stand_in():
        flown = Campaign(STUDY, ["pd", "stiff"], "cuda")
        flown.outcome("pd", flown.draw(range(64)), np.arange(64), advance=told.append)
    first, *later = (gap for gap in np.diff(waits) if gap)
    assert first < 1
    assert max(later) <= batch.LAUNCH_SECONDS + 2.5 * slowness
    assert np.median(later) > batch.LAUNCH_SECONDS / 2
    assert sum(told) == pytest.approx(64)
    assert len(told) > 3


def test_an_interrupt_stops_a_batch_between_launches(monkeypatch):
    monkeypatch.setattr(batch, "LAUNCH_SECONDS", 1e-12)

    def interrupt(_):
        if not told:
            os.kill(os.getpid(), signal.SIGINT)
            while not batch.halt_flag().value:
                pass
        told.append(1)

    with stand_in() as card:
        flown, told = Campaign(STUDY, ["pd"], "cuda"), []
        with pytest.raises(KeyboardInterrupt):
            flown.fly(range(64), advance=interrupt)
        wait_until(lambda: card.held == 0, 20)
        assert card.launches[0] <= 2  # of a thousand


CALLS = ["cuDevicePrimaryCtxRetain", "cuModuleLoadData", "cuModuleGetFunction", "cuOccupancy", "cuMemGetInfo"]
CALLS += ["cuMemAlloc", "cuStreamCreate", "cuEventCreate", "cuMemcpyHtoD", "cuLaunchKernel", "cuEventRecord"]
CALLS += ["cuEventSynchronize", "cuMemcpyDtoH", "cuStreamSynchronize", "cuCtxPushCurrent", "cuCtxPopCurrent"]


@pytest.mark.parametrize("call", CALLS)
def test_an_error_of_the_drivers_stops_cuda_and_sends_auto_to_the_cpu(call, any_flight_is_long):
    with stand_in() as card:
        card.fail(call)
        with pytest.raises(jaxacs.RunError, match=rf"{call}\w* failed with CUDA_ERROR_ILLEGAL_ADDRESS.*doctor"):
            campaign(cases=40)
        program.card_program_for.cache_clear()
        driver._context.cache_clear()
        card.fail(call)
        flown = Campaign(STUDY, ["pd"], engine := Engine("auto", (lines := []).append), 40)
        assert_as_on_the_cpu(flown.fly(range(40)).table.to_pandas())
        assert card.held == 0
    assert [call in line and "Using the CPU" in line for line in lines] == [True]
    assert engine.summary == {"engine": "kernel", "device": "cpu"}


def test_auto_tells_of_a_driver_that_will_not_start_but_not_of_a_missing_card(any_flight_is_long):
    with stand_in() as card:
        card.cards, lines = 0, []
        campaign(Engine("auto", lines.append), 8)
        assert not lines
        card.fail("cuInit", status="SYSTEM_DRIVER_MISMATCH", sticky=True)
        assert_as_on_the_cpu(campaign(Engine("auto", lines.append), 8))
    assert ["cuInit failed with CUDA_ERROR_SYSTEM_DRIVER_MISMATCH" in line for line in lines] == [True]


def test_a_card_that_dies_midway_loses_no_case_and_the_bar_counts_each_once(any_flight_is_long):
    with stand_in() as card:
        flown = Campaign(STUDY, ["pd"], engine := Engine("auto", (lines := []).append))
        chunks, told = [flown.fly(range(100))], []
        card.fail("cuMemcpyDtoH", after=5, status="LAUNCH_TIMEOUT", sticky=True)
        flown.run([range(100, 400), range(400, 700)], chunks.append, told.append)
    assert_as_on_the_cpu(pd.concat(chunk.table.to_pandas() for chunk in chunks).sort_values("case", ignore_index=True))
    assert ["LAUNCH_TIMEOUT" in line for line in lines] == [True]
    assert (engine.summary["engine"], sum(told)) == ("cuda+kernel", pytest.approx(600))


def test_each_card_is_checked_and_one_that_differs_is_never_believed():
    with stand_in(90, 75) as cards:
        cards.wrong_on = 2
        with pytest.raises(jaxacs.RunError, match=r"metrics\.\w+ is .* on Stand-in sm_75, where the CPU gives"):
            campaign(chunk=33)


def test_a_card_is_checked_again_when_its_batches_have_doubled_and_always_once_it_has_been_wrong():
    with stand_in() as card:
        flown = Campaign(STUDY, ["pd"], "cuda")
        flown.fly(range(2))
        card.wrong_on = 1
        for cases in (200, 2):
            with pytest.raises(jaxacs.RunError, match=r"where the CPU gives.*do not trust the cases"):
                Campaign(STUDY, ["pd"], "cuda").fly(range(cases))


def test_only_a_batch_that_has_called_the_cards_own_library_may_round_otherwise():
    def wave(x):
        return jax.numpy.sin(x)

    with stand_in() as card:
        card.wrong_on = 1
        assert Engine("cuda").map(wave, (), (np.array([1e12]),), 1) == pytest.approx(np.sin(1e12), rel=2e-9)
        with pytest.raises(jaxacs.RunError, match="where the CPU gives"):
            Engine("cuda").map(wave, (), (np.ones(9),), 9)


def test_a_controller_that_stays_on_the_cpu_has_every_core_for_a_cards_chunk(monkeypatch):
    choices, parts, run = iter(["kernel", "cuda", "kernel"]), set(), KernelRunner.fly
    monkeypatch.setattr(Chooser, "choose", lambda *_: (next(choices), ""))
    with stand_in():
        flown = Campaign(STUDY, ["pd", "stiff"], "auto")
        flown.compile()
        monkeypatch.setattr(KernelRunner, "fly", lambda *given: parts.add(given[2]) or run(*given))
        table = flown.fly(range(256)).table.to_pandas()
    assert flown.flown_by["engine"] == "cuda+kernel"
    assert len(parts) > 4
    pd.testing.assert_frame_equal(table, jaxacs.monte_carlo(STUDY, cases=256, engine="kernel"), check_exact=True)


def test_a_card_that_nvrtc_does_not_know_is_named():
    with pytest.raises(CardError, match=r"NVRTC_ERROR_INVALID_OPTION for sm_11"):
        nvrtc.assembled(b"", 11)


def test_a_later_process_finds_its_code_in_the_cache(monkeypatch):
    with stand_in():
        campaign(cases=8)
        program.card_program_for.cache_clear()
        program._kernel_for.cache_clear()
        monkeypatch.setattr(program, "translate", None)
        assert_as_on_the_cpu(campaign(cases=8))


def kernel(operations, code):
    return Kernel(bytes(code), 8, (), (), (), 0, 0, operations, 8)


A, NADIR = kernel(640_000, 14_000), kernel(39_000_000, 200_000)


@pytest.mark.parametrize(
    ("flight", "cases", "engine"),
    [(NADIR, 1, "kernel"), (NADIR, 300, "kernel"), (NADIR, 10**5, "cuda"), (A, 10**4, "kernel"), (A, 10**7, "cuda")],
)
def test_auto_takes_a_card_only_for_many_cases(flight, cases, engine, monkeypatch):
    monkeypatch.setattr(estimates, "cores", lambda: 8)
    with stand_in(multiprocessors=132):
        assert Chooser().choose("task", flight, cases, cases)[0] == engine
        assert driver.cards.cache_info().currsize == (engine == "cuda")


def test_auto_weighs_the_card_against_the_cores(monkeypatch):
    monkeypatch.setattr(estimates, "cores", lambda: 64)
    with stand_in(75, multiprocessors=40):
        assert Chooser().choose("task", NADIR, 10**6, 10**6)[0] == "kernel"
        assert Chooser().choose("task", NADIR._replace(real_bytes=4), 10**6, 10**6)[0] == "cuda"


def test_a_search_moves_to_a_card_once_that_would_have_paid_and_never_if_its_batches_are_small(monkeypatch):
    monkeypatch.setattr(estimates, "cores", lambda: 4)
    with stand_in(multiprocessors=132):
        chooser = Chooser()
        large, small = ([chooser.choose(size, NADIR, size, size)[0] for _ in range(500)] for size in (2048, 32))
    assert large == ["kernel"] * 3 + ["cuda"] * 497
    assert collections.Counter(small) == {"kernel": 500}


def test_an_accelerator_that_only_xla_can_use_gets_only_long_jobs(monkeypatch):
    monkeypatch.setattr(jax, "local_devices", lambda: [SimpleNamespace(platform="tpu", device_kind="TPU v5")])
    monkeypatch.setattr(estimates, "cores", lambda: 8)
    with stand_in() as card:
        card.cards = 0
        assert [Chooser().choose("task", NADIR, cases, cases)[0] for cases in (1, 30_000, 10**6)] == [
            *["kernel"] * 2,
            "xla",
        ]


def test_the_log_is_told_why(caplog):
    with stand_in(), caplog.at_level(logging.INFO, "jaxacs"):
        campaign("auto", 8)
    [line] = caplog.messages
    assert line.startswith("Chose kernel: 8 cases should take the CPU")


def test_a_users_own_gradient_flies_on_a_card_as_on_the_kernel():
    base = scenario(base=CAMPAIGN)

    def slope(engine):
        def loss(kp, cases):
            return jaxacs.evaluate(base.set("controllers.pd.kp", kp), cases=cases, engine=engine)["itae"].mean()

        return jax.jit(jax.value_and_grad(loss))(4.0, np.arange(40))

    with any_card():
        engine = Engine("cuda")
        np.testing.assert_allclose(slope(engine), slope("kernel"), rtol=1e-12)
        assert list(engine.record.used) == ["cuda"]
