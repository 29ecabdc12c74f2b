"""The cards of this machine, through NVIDIA's bindings to the CUDA driver. Importing this needs neither."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from jaxacs.core.errors import RunError

OUT_OF_MEMORY = "CUDA_ERROR_OUT_OF_MEMORY"


class CardError(RunError):
    """The driver or NVRTC failed, or a card gave another result than the CPU. `status` is the driver's own word."""

    def __init__(self, message: str, status: str = "") -> None:
        super().__init__(message)
        self.status = status

    @property
    def is_absence(self) -> bool:
        """Of an error in finding the cards: whether there simply is none, or no driver, rather than a broken one."""
        return self.status in ("", "CUDA_ERROR_NO_DEVICE", "CUDA_ERROR_STUB_LIBRARY")


@functools.cache
def bindings(library: str = "driver") -> Any:
    try:
        return importlib.import_module(f"cuda.bindings.{library}")
    except ImportError as error:
        raise CardError(f'NVIDIA\'s Python packages are missing ({error}); install the "cuda" extra') from None


def call(function: str, *arguments: Any) -> Any:
    """What a function of the driver's or of NVRTC's gives, apart from its status."""
    library = "nvrtc" if function.startswith("nvrtc") else "driver"
    bound = getattr(bindings(library), function)
    try:
        status, *results = bound(*arguments)
    except Exception as error:  # the bindings only now look for the library, and have errors of their own for that
        reason = str(error).strip().partition("\n")[0]
        raise CardError(f"NVIDIA's {library} could not be called ({reason})") from error
    if status:
        raise CardError(f"{function} failed with {status.name}", status.name)
    return results[0] if len(results) == 1 else results


@contextmanager
def released_by(function: str, *arguments: Any) -> Iterator[None]:
    """After some errors every call fails, and it is the first that says what went wrong."""
    try:
        yield
    except BaseException:
        with suppress(CardError):
            call(function, *arguments)
        raise
    call(function, *arguments)


class Card(NamedTuple):
    """`capability` is as in `sm_90`, and `float64_ratio` is how many times faster it is in float32."""

    number: int
    name: str
    capability: int
    multiprocessors: int
    hertz: float
    float64_ratio: int
    memory: int

    @staticmethod
    def numbered(number: int) -> Card:
        device = call("cuDeviceGet", number)

        def attribute(name: str) -> int:
            known = getattr(bindings().CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}")
            return call("cuDeviceGetAttribute", known, device)

        return Card(
            number,
            call("cuDeviceGetName", 256, device).partition(b"\0")[0].decode(errors="replace"),
            10 * attribute("COMPUTE_CAPABILITY_MAJOR") + attribute("COMPUTE_CAPABILITY_MINOR"),
            attribute("MULTIPROCESSOR_COUNT"),
            1000.0 * attribute("CLOCK_RATE"),
            attribute("SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO"),
            call("cuDeviceTotalMem", device),
        )

    @contextmanager
    def current(self) -> Iterator[None]:
        """Within this, the thread's calls go to this card. JAX finds its own choice as it left it."""
        call("cuCtxPushCurrent", _context(self.number))
        with released_by("cuCtxPopCurrent"):
            yield


@functools.cache
def cards() -> tuple[Card, ...]:
    """Those that `CUDA_VISIBLE_DEVICES` allows. If there is none, the `CardError` says why."""
    call("cuInit", 0)
    if not (count := call("cuDeviceGetCount")):
        raise CardError("the driver finds no card")
    return tuple(map(Card.numbered, range(count)))


@functools.cache
def _context(number: int) -> Any:
    """The one that JAX uses too, since a second would take memory of its own. It lasts as long as the process."""
    return call("cuDevicePrimaryCtxRetain", call("cuDeviceGet", number))
