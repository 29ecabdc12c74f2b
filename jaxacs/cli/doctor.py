"""The steps of `jaxacs doctor`. Whatever fails is a finding, and the rest goes on."""

import os
import platform
import textwrap
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.engine import Engine
from jaxacs.engine.compiler.backend.machine import Processor
from jaxacs.engine.compiler.graph import Unsupported
from jaxacs.engine.cores import cores
from jaxacs.engine.cuda import nvrtc
from jaxacs.engine.cuda.driver import CardError, call, cards
from jaxacs.files.scenario.source import Source
from jaxacs.report.terminal import say, working
from jaxacs.simulation.flight import FLOWN, Flight, draws_for
from jaxacs.simulation.run import fly
from jaxacs.studies.sampling import draw

_PACKAGES = ("jaxacs", "jax", "jaxlib", "llvmlite", "diffrax", "equinox", "numpy", "scipy", "cuda-bindings")
_VARIABLES = ("JAX_", "JAXACS_", "XLA_", "CUDA_VISIBLE_DEVICES")
_EXAMPLE = "saturated-vsc"
_CONTROLLER = "pd"
_CHANGES = {"simulation.control_period": 0.1}
# The cases whose results are compared.
_CASES = 64
_CASES_ON_EACH_CARD = 256
_TOLERANCE = 1e-8
_LONGEST_LINE = 400


def doctor() -> bool:
    """Print what a bug report needs, fly an example on each engine that can run here, and say whether they agree."""
    _describe_machine()
    return _engines_agree()


def _describe_machine() -> None:
    facts: dict[str, Callable[[], str]] = {
        "Versions": lambda: ", ".join([f"Python {platform.python_version()}", *map(_release, _PACKAGES)]),
        "System": platform.platform,
        "Processor": _processor,
        "JAX's devices": lambda: ", ".join(device.device_kind for device in jax.local_devices()),
        "Cards": _cards,
        "NVRTC": nvrtc.version,
        "Settings": lambda: " ".join(f"{key}={os.environ[key]}" for key in os.environ if key.startswith(_VARIABLES)),
    }
    for title, find in facts.items():
        try:
            found = find()
        except Exception as failure:
            found = f"none: {_in_a_line(failure)}"
        say(f"{title + ':':15}{found}")


def _engines_agree() -> bool:
    """Each is held to the first that can run here."""
    say(f"\nFlying {_EXAMPLE} under {_CONTROLLER}, with the gradient of its ITAE:")
    first, expected, agree = "", None, True
    for choice in ("kernel", "cuda", "xla"):
        began = time.perf_counter()
        try:
            if reason := _why_it_cannot_run(choice):
                say(f"  {choice:8}cannot run here: {reason}")
                continue
            with working(f"flying on {choice}"):
                found = _flown(engine := Engine(choice))
        except Exception as failure:
            say(f"  {choice:8}FAILED: {_in_a_line(failure)}")
            agree = False
            continue
        if expected is None:
            first, expected, finding = choice, found, "the reference"
        else:
            apart = np.max(abs(found - expected) / abs(expected).max(axis=0, initial=np.finfo(float).tiny))
            is_near = bool(apart <= _TOLERANCE)
            agree, finding = (
                agree and is_near,
                f"{'agrees with' if is_near else 'DIFFERS from'} {first}, by {apart:.1g}",
            )
        say(f"  {choice:8}{finding}; on {engine.summary['device']}, in {time.perf_counter() - began:.1f} s")
    agree = agree and expected is not None
    say("\nThe engines agree." if agree else "\nSomething is wrong. Please report it, with all of this output.")
    return agree


def _why_it_cannot_run(choice: str) -> str | None:
    """Only what this machine lacks. Anything else that stops an engine is a fault."""
    try:
        if choice != "xla":
            _ = Processor.host().family
        if choice == "cuda":
            cards()
    except Unsupported as refusal:
        return str(refusal)
    except CardError as error:
        if not error.is_absence:
            raise
        return "there is no card"
    return None


def _flown(engine: Engine) -> np.ndarray:
    """A row for each of the first cases."""
    study = Source.open(_EXAMPLE).changed(_CHANGES).study
    count = _CASES_ON_EACH_CARD * len(cards()) if engine.choice == "cuda" else _CASES
    rows = draws_for(draw(study, range(count), engine), _CONTROLLER), np.arange(count, dtype=np.uint32)
    shared = (Flight.of(study, _CONTROLLER), np.uint32(0))
    # XLA would take a minute to compile reverse mode.
    return engine.map(_itae_and_slope, shared, rows, count, forward=engine.choice == "xla")[:_CASES]


def _itae_and_slope(
    flight: Flight, seed: Any, draws: Mapping[str, Any], case: jax.Array, *, forward: bool
) -> jax.Array:
    drawn = flight.drawn(draws, seed, case)

    def itae(factor: jax.Array) -> jax.Array:
        law: Any = drawn.controller
        actual = drawn.actual.replaced("controllers", {FLOWN: law.replaced("kd", law.kd * factor)})
        return fly(drawn._replace(actual=actual), only=["itae"]).metrics["itae"]

    return jnp.stack(jax.jvp(itae, (1.0,), (1.0,)) if forward else jax.value_and_grad(itae)(1.0))


def _release(package: str) -> str:
    with suppress(PackageNotFoundError):
        return f"{package} {version(package)}"
    return f"no {package}"


def _processor() -> str:
    host = Processor.host()
    return f"{host.name} ({host.triple}), with vectors of {8 * host.vector_bytes} bits, and {cores()} cores to use"


def _cards() -> str:
    listed = ", ".join(f"{card.name} (sm_{card.capability}, {card.memory / 2**30:.0f} GiB)" for card in cards())
    major, minor = divmod(call("cuDriverGetVersion") // 10, 100)
    return f"{listed}; the driver is for CUDA {major}.{minor}"


def _in_a_line(failure: Exception) -> str:
    return textwrap.shorten(str(failure) or type(failure).__name__, _LONGEST_LINE)
