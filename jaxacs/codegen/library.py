"""Opening a compiled library of flight code, once it is known to fit the scenario."""

import ctypes
import math
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from jaxacs.codegen.sources import SIGNATURE, signature
from jaxacs.codegen.translation import Translation, translated
from jaxacs.core.errors import InputError, located
from jaxacs.core.modelling.model import assign
from jaxacs.simulation.flight_code.library import Library
from jaxacs.studies.study import Study

MOST_BYTES = 2**28
MOST_STATE_BYTES = 2**20
_SIGNED = re.compile(rb"jaxacs-flight-code \d+ (float32|float64) ([\w%.~-]+) [0-9a-f]{16}")
_AGAIN = "run jaxacs codegen on this scenario, and build the library with that flight.h"


def open_library(path: Path, study: Study) -> Library:
    """None of its code runs unless it fits."""
    with located("--flight-code"):
        signed, precision, controller = _signed(path)
        if controller not in study.controllers:
            raise InputError(f"{path} stands for the controller {controller!r}, which this scenario lacks; {_AGAIN}")
    translation = translated(assign(study, "simulation.precision", precision), controller)
    with located("--flight-code"):
        if signed != signature(translation):
            found = f"{path} has other inputs, outputs or parameters than {controller!r}, or another control period"
            raise InputError(f"{found}; {_AGAIN}")
        return _opened(path, translation, _overridden(study, translation))


def _signed(path: Path) -> tuple[str, str, str]:
    """What its `flight_interface` says, read from the file: the whole, the precision and the controller."""
    if not path.is_file() or path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path} is no file of up to {MOST_BYTES >> 20} MB; give the libflight.so that `make` builds")
    if not (found := _SIGNED.search(path.read_bytes())):
        raise InputError(f"{path} defines no flight_interface; give the libflight.so that `make` builds")
    if not found[0].startswith(f"{SIGNATURE} ".encode()):
        raise InputError(f"{path} is for a newer release; upgrade jaxacs")
    return found[0].decode(), found[1].decode(), unquote(found[2].decode())


def _overridden(study: Study, translation: Translation) -> tuple[tuple[str, ...], ...]:
    """The parameters that the scenario sets: the references, which are the task, and whatever it varies."""

    def is_varied(path: tuple[str, ...]) -> bool:
        return any(f"{'.'.join(path)}.".startswith(f"{varied}.") for varied in study.varied())

    for path in filter(is_varied, translation.fixed):
        raise InputError(f"the scenario varies {'.'.join(path)}, which is a constant in flight code; leave it nominal")
    return tuple(path for path in translation.parameters if _is_in_reference(path) or is_varied(path))


def _is_in_reference(path: tuple[str, ...]) -> bool:
    return path[0] == "reference" or (path[0], *path[2:5:2]) == ("controllers", "modes", "reference")


def _opened(path: Path, translation: Translation, overridden: tuple[tuple[str, ...], ...]) -> Library:
    boundary, word = translation.boundary, translation.word
    try:
        code = ctypes.CDLL(str(path.absolute()))  # which stays loaded
        init, step = (np.int64(ctypes.c_void_p.from_buffer(f).value or 0) for f in (code.flight_init, code.flight_step))
        state, *sizes = (ctypes.c_uint32 * 4).in_dll(code, "flight_sizes")
        expected = [max(sum(port.size for port in ports), 1) * word.itemsize for ports in boundary[2:]]
        if sizes != expected:
            found = f"{path} has parameters, inputs and outputs of {sizes} bytes, not {expected}"
            raise InputError(f"{found}; leave those structs as flight.h has them")
        defaults = np.frombuffer(bytes((ctypes.c_char * sizes[0]).in_dll(code, "flight_defaults")), word)
    except InputError:
        raise
    except (OSError, AttributeError, ValueError) as error:
        remedy = "build it for this machine as a shared library, with all that flight.h declares"
        raise InputError(f"{path} cannot be loaded ({error}); {remedy}") from None
    if not 0 < state <= MOST_STATE_BYTES:
        raise InputError(f"{path} has a state of {state:,} bytes; the limit is {MOST_STATE_BYTES:,}")
    return Library(init, step, defaults, translation.controller, boundary, overridden, math.ceil(state / word.itemsize))
