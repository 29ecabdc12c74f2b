"""Cards for a machine that has none. NVIDIA's own bindings and our launcher drive a stand-in for the driver.

The C++ compiler takes NVRTC's place, so the very same source runs on the CPU, one thread after another. That proves
neither NVRTC's output nor a real driver.
"""

import atexit
import ctypes
import functools
import hashlib
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import files
from pathlib import Path
from unittest import mock

from jaxacs.engine.cuda import driver, nvrtc

_MOST_CARDS = 4
_WORDS = """#include <math.h>
#include <stddef.h>
#include <stdint.h>
#define __global__
#define __device__
#define __launch_bounds__(...)
#define __ldg(address) (*(address))
static thread_local struct { unsigned x; } blockDim, blockIdx, threadIdx;
"""
# Backwards, so that a thread which wrote beyond its own row would spoil a finished one.
_ON_GRID = """extern "C" void {name}_on_grid(const Given *given, unsigned blocks, unsigned threads) {{
    blockDim.x = threads;
    for (blockIdx.x = blocks; blockIdx.x--;) for (threadIdx.x = threads; threadIdx.x--;) {name}(*given);
}}
"""
_PARAMETER = 'extern "C" { size_t parameter_bytes = sizeof(Given); }\n'


class Controls(ctypes.Structure):
    """As card.cpp declares and explains them."""

    _fields_ = (
        *((name, ctypes.c_long) for name in ("cards", "memory", "multiprocessors")),
        ("capabilities", ctypes.c_long * _MOST_CARDS),
        *((name, ctypes.c_long) for name in ("instant", "failing_after", "status", "sticky", "wrong_on")),
        *((name, ctypes.c_long) for name in ("held", "bytes_back")),
        *((name, ctypes.c_long * _MOST_CARDS) for name in ("launches", "used")),
        ("most_used", ctypes.c_long),
        ("failing", ctypes.c_char * 64),
    )

    def fail(self, function: str, after: int = 0, status: str = "ILLEGAL_ADDRESS", sticky: bool = False) -> None:
        self.failing, self.failing_after, self.sticky = function.encode(), after, sticky
        self.status = getattr(driver.bindings().CUresult, f"CUDA_ERROR_{status}").value


@contextmanager
def stand_in(capabilities: Sequence[int] = (90,), multiprocessors: int = 1, memory: float = 80e9) -> Iterator[Controls]:
    """Within this there is a card of each capability, and outside it none."""
    controls = _controls()
    controls.cards, controls.multiprocessors, controls.memory = len(capabilities), multiprocessors, int(memory)
    controls.capabilities[: len(capabilities)] = capabilities
    driver.cards.cache_clear()
    try:
        with mock.patch.object(nvrtc, "assembled", _built), mock.patch.object(nvrtc, "version", _folder().__str__):
            yield controls
    finally:
        ctypes.memset(ctypes.addressof(controls), 0, ctypes.sizeof(controls))
        driver.cards.cache_clear()


@functools.cache
def has_real_driver() -> bool:
    """A process can load only one library of that name."""
    try:
        return not hasattr(ctypes.CDLL("libcuda.so.1"), "controls")
    except OSError:
        return False


@functools.cache
def _controls() -> Controls:
    [header] = (file.locate() for file in files("nvidia-cuda-runtime") or () if file.name == "cuda.h")
    library, source = _folder() / "libcuda.so.1", Path(__file__).with_suffix(".cpp")
    _compile(source, library, "-Wall", "-Werror", f"-I{Path(header).parent}", f"-Wl,-soname,{library.name}")
    return Controls.in_dll(ctypes.CDLL(str(library)), "controls")


def _built(source: bytes, capability: int) -> tuple[bytes, str]:
    text = source.decode()
    grids = "".join(_ON_GRID.format(name=name) for name in re.findall(r"(\w+)\(const Given given\)", text))
    library = _folder() / f"{hashlib.sha256(source).hexdigest()}_{capability}"
    if not library.exists():
        library.with_suffix(".cpp").write_text(_WORDS + text + grids + _PARAMETER)
        _compile(library.with_suffix(".cpp"), library, "-w", "-ffp-contract=off")
    return bytes(library) + b"\0", ""


def _compile(source: Path, library: Path, *options: str) -> None:
    subprocess.run(["c++", "-O0", "-shared", "-fPIC", *options, source, "-o", library], check=True)


@functools.cache
def _folder() -> Path:
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(prefix="stand-in-"), ignore_errors=True)
    return Path(folder)
