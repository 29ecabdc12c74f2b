"""Setting up JAX for speed and accuracy. Importing jaxacs changes nothing; `configure` does."""

import os
import platform
import warnings
from importlib.metadata import version
from pathlib import Path

_FLAGS = {"--xla_cpu_prefer_vector_width": "512"}
if version("jaxlib").startswith("0.10."):
    # Its fusion emitters abort the process when two scatters are fused. jaxlib 0.11 does too, but drops this flag,
    # so it is excluded in pyproject.toml; 0.12 has no such fault.
    _FLAGS["--xla_cpu_use_fusion_emitters"] = "false"
_EXTRA_OPTIONS = "--xla_backend_extra_options"
_LOOP_OPTIONS = {
    # Compile each loop as one function, rather than interpret it operation by operation.
    "xla_cpu_small_while_loop_byte_threshold": "100000000",
    "xla_cpu_use_multi_output_fusion": "true",
    "xla_cpu_disable_loop_unrolling": "true",  # as fast without, and compiles sooner
    # LLVM's own: it leaves a fusion scalar if over 128 pairs of its buffers need a check for overlap.
    # Allowing still more flies no faster, and doubles the time to compile a large gradient.
    "-vectorize-memory-check-threshold": "600",
    "-force-vector-interleave": "2",  # two vectors of cases at a time hide each other's latency
}


def configure(*, cpu_options: bool | None = None, cache: bool | None = None) -> None:
    """Turn on 64 bits, XLA's fast CPU options and the compilation cache. Call it before JAX first computes.

    The last two are on unless turned off here, or by `JAXACS_CPU_OPTIONS=0` and `JAXACS_CACHE=0`.
    Flags already in `XLA_FLAGS`, and a cache folder already chosen for JAX, are kept.
    """
    import jax
    from jax._src.xla_bridge import backends_are_initialized

    jax.config.update("jax_enable_x64", True)
    if _wanted(cpu_options, "JAXACS_CPU_OPTIONS"):
        flags = os.environ.get("XLA_FLAGS", "")
        if not backends_are_initialized():
            os.environ["XLA_FLAGS"] = with_cpu_options(flags)
            jax.config.update("jax_cpu_enable_async_dispatch", False)  # so that each thread runs its own batch
        elif with_cpu_options(flags) != flags:
            remedy = "call jaxacs.configure() before JAX first computes"
            warnings.warn(f"too late for the CPU options, so campaigns will be slower; {remedy}", stacklevel=2)
    if _wanted(cache, "JAXACS_CACHE") and not jax.config.jax_compilation_cache_dir:  # pyright: ignore
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        jax.config.update("jax_compilation_cache_dir", str(home / "jaxacs" / platform.machine()))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def with_cpu_options(flags: str) -> str:
    """`flags`, in the syntax of `XLA_FLAGS`, with those of our options that it does not already decide."""
    words = flags.split()
    words += [f"{flag}={value}" for flag, value in _FLAGS.items() if flag not in flags]
    given = [word.partition("=")[2].strip("'\"") for word in words if word.startswith(_EXTRA_OPTIONS)]
    options = (option.partition("=") for option in ",".join(given).split(",") if option)
    theirs = {key: value for key, _, value in options}
    merged = ",".join(f"{key}={value}" for key, value in (_LOOP_OPTIONS | theirs).items())
    return " ".join([*(word for word in words if not word.startswith(_EXTRA_OPTIONS)), f"{_EXTRA_OPTIONS}={merged}"])


def _wanted(choice: bool | None, variable: str) -> bool:
    return os.environ.get(variable) != "0" if choice is None else choice
