"""Loading machine code into this process by LLVM's MCJIT, as Numba does on Linux, macOS and Windows."""

import ctypes
import functools
import sys
from typing import Any

from jaxacs.engine.compiler.backend.imports import IMPORTS
from jaxacs.engine.compiler.backend.machine import Processor, llvm
from jaxacs.engine.compiler.graph import Unsupported


class LoadedCode:
    """An object file in memory, for as long as this is kept."""

    def __init__(self, code: bytes, processor: Processor) -> None:
        try:
            llvm().check_jit_execution()
        except OSError as error:
            raise Unsupported(f"this system would not load its code ({error.strerror})") from error
        triple = f"{processor.triple}-elf" if processor.is_windows else processor.triple
        machine, nothing = processor.target_machine(triple), llvm().parse_assembly("")
        nothing.triple, nothing.data_layout = triple, str(machine.target_data)
        # llvmlite's own memory manager keeps the constants within reach of the code.
        self._engine = llvm().create_mcjit_compiler(nothing, machine, use_lmm=True)
        self._engine.add_object_file(llvm().ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.address("link_imports"))(_addresses())

    def address(self, function: str) -> int:
        if not (address := self._engine.get_function_address(function)):
            raise Unsupported(f"this system loaded its code without the function {function!r}")
        return address


@functools.cache
def _addresses() -> Any:
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    addresses = [ctypes.cast(library[function.in_c99], ctypes.c_void_p) for function in IMPORTS]
    return (ctypes.c_void_p * len(addresses))(*addresses)
