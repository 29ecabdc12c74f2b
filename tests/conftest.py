"""Tests run as users do, with the cache on, but with JAX's silent broadcasting of ranks turned into an error."""

import atexit
import os
import shutil
import signal
import tempfile
from pathlib import Path

import jax
import pytest

import jaxacs
from jaxacs.cli import collect_cycles_seldom
from jaxacs.engine import kernel
from tests.support import compiled, on_xla

# The cache starts empty, and is shared with the workers and the commands that the tests start, not with the user.
if "PYTEST_XDIST_WORKER" not in os.environ:
    os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp(prefix="jaxacs-tests-")
    atexit.register(shutil.rmtree, os.environ["XDG_CACHE_HOME"], ignore_errors=True)
os.environ.pop("JAXACS_CACHE", None)
signal.signal(signal.SIGINT, signal.default_int_handler)  # which a shell turns off for a job in the background
jaxacs.configure()
jax.config.update("jax_numpy_rank_promotion", "raise")
collect_cycles_seldom()


@pytest.fixture
def unoptimised_xla():
    """For a test in which XLA only gives a reference, or runs too briefly to repay LLVM's optimiser."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(autouse=True)
def compiler_faults_are_errors(request, monkeypatch):
    """A user's flight would go on under XLA, and so would a test, which would then pass."""

    def fail(failure):
        raise failure

    if not request.node.get_closest_marker("breaks_the_compiler"):
        monkeypatch.setattr(kernel, "refusal_for", fail)


@pytest.fixture(params=["kernel", "xla"])
def jit(request):
    """Each engine in turn, for the whole of a function."""
    return compiled if request.param == "kernel" else on_xla


@pytest.fixture
def plots(monkeypatch):
    """Each figure that is saved to a file, by the file's name."""
    from matplotlib.figure import Figure

    saved, save = {}, Figure.savefig

    def save_and_keep(figure, target, **options):
        save(figure, target, **options)
        if isinstance(target, Path):
            saved[target.name] = figure

    monkeypatch.setattr(Figure, "savefig", save_and_keep)
    return saved
