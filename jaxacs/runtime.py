"""Setting up JAX for speed and accuracy. Importing jaxacs changes nothing; `configure` does."""

import importlib
import os
import platform
import warnings
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

_EXTRA_OPTIONS = "--xla_backend_extra_options"
_RELEASE = tuple(map(int, version("jaxlib").split(".")[:2]))
# Those that begin with two dashes are flags of XLA's, and the others go in its extra options.
# Not xla_cpu_use_multi_output_fusion: it is faster, but silently miscompiles some updates of arrays in loops.
CPU_OPTIONS = {
    "--xla_cpu_prefer_vector_width": "512",
    "xla_cpu_disable_loop_unrolling": "true",  # as fast without, and there is less to compile
}
if _RELEASE < (0, 12):  # which still takes these, but gains nothing by them
    CPU_OPTIONS |= {
        # Compile each loop as one function, rather than interpret it operation by operation.
        "xla_cpu_small_while_loop_byte_threshold": "100000000",
        # LLVM's own: it leaves a fusion scalar if over 128 pairs of its buffers need a check for overlap.
        # Allowing still more flies no faster, and doubles the time to compile a large gradient.
        "-vectorize-memory-check-threshold": "600",
        "-force-vector-interleave": "2",  # two vectors of cases at a time hide each other's latency
    }
if _RELEASE < (0, 11):  # which has no other emitters
    # Those of 0.10 abort the process when two scatters are fused, and make a gradient slower.
    CPU_OPTIONS["--xla_cpu_use_fusion_emitters"] = "false"


def configure(*, cpu_options: bool | None = None, cache: bool | None = None) -> None:
    """Turn on 64 bits, the compilation cache and XLA's fast CPU options. Call it before JAX first computes.

    Flags already in `XLA_FLAGS`, and a cache folder already chosen for JAX, are kept.

    Args:
        cpu_options: They speed up the loops that XLA compiles for you. On, unless `JAXACS_CPU_OPTIONS=0`.
        cache: Keep compiled flights on disk. On, unless `JAXACS_CACHE=0`.
    """
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)  # so that each thread runs its own batch
    if _wanted(cpu_options, "JAXACS_CPU_OPTIONS"):
        _set_cpu_options()
    if _wanted(cache, "JAXACS_CACHE") and not jax.config.jax_compilation_cache_dir:  # pyright: ignore
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxacs" / platform.machine()
        _drop_damaged_entries(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def configure_own_process() -> None:
    """For a command or a cluster's worker, which uses a card only for the flights that an engine sends there.

    JAX would take three quarters of its memory at once, and the rest of the work would not outlive its failure.
    """
    import jax

    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if "cpu" in (jax.config.jax_platforms or "cpu"):  # pyright: ignore[reportAttributeAccessIssue]
        jax.config.update("jax_default_device", "cpu")
    configure(cpu_options=False)


def leave_accelerators_alone() -> None:
    """For a cluster's client: JAX would take most of the memory of a card that a worker needs."""
    import jax

    jax.config.update("jax_platforms", "cpu")


def with_cpu_options(flags: str, ours: Mapping[str, str] = CPU_OPTIONS) -> str:
    """`flags`, in the syntax of `XLA_FLAGS`, with those of our options that it does not already decide."""
    words = flags.split()
    words += [f"{flag}={value}" for flag, value in ours.items() if flag.startswith("--") and flag not in flags]
    given = [word.partition("=")[2].strip("'\"") for word in words if word.startswith(_EXTRA_OPTIONS)]
    options = (option.partition("=") for option in ",".join(given).split(",") if option)
    theirs = {key: value for key, _, value in options}
    extra = {key: value for key, value in ours.items() if not key.startswith("--")}
    merged = ",".join(f"{key}={value}" for key, value in (extra | theirs).items())
    return " ".join([*(word for word in words if not word.startswith(_EXTRA_OPTIONS)), f"{_EXTRA_OPTIONS}={merged}"])


def _set_cpu_options() -> None:
    flags = os.environ.get("XLA_FLAGS", "")
    if flags.strip() and not flags.lstrip().startswith("--"):  # to XLA, that is the name of a file of flags
        try:
            flags = Path(flags).read_text(encoding="utf-8")
        except (OSError, ValueError):
            return  # XLA says what is wrong with it
    if not _has_started():
        os.environ["XLA_FLAGS"] = with_cpu_options(flags)
    elif with_cpu_options(flags) != flags:
        remedy = "call jaxacs.configure() before JAX first computes"
        warnings.warn(f"too late for the CPU options, so your own jit will be slower; {remedy}", stacklevel=3)


def _has_started() -> bool:
    """Whether XLA has read its flags. JAX tells that only by refusing a change to the number of CPU devices."""
    import jax

    devices = jax.config.jax_num_cpu_devices  # pyright: ignore[reportAttributeAccessIssue]
    try:
        jax.config.update("jax_num_cpu_devices", abs(devices) + 1)
    except RuntimeError:
        return True
    jax.config.update("jax_num_cpu_devices", devices)
    return False


def _drop_damaged_entries(folder: Path) -> None:
    """JAX warns of an entry that was cut short, but never replaces it. Each is read once after it has changed."""
    with suppress(OSError):
        stamp = folder / "checked"
        checked = stamp.stat().st_mtime if stamp.exists() else 0
        stamp.touch()
        for entry in folder.glob("*-cache"):
            if entry.stat().st_ctime >= checked and not _is_whole(entry.read_bytes()):
                entry.unlink()


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard if that is installed, and otherwise with zlib."""
    for name in ("compression.zstd", "zstandard", "zlib"):
        with suppress(Exception):  # each has errors of its own
            return bool(importlib.import_module(name).decompress(entry))
    return False


def _wanted(choice: bool | None, variable: str) -> bool:
    return os.environ.get(variable) != "0" if choice is None else choice
