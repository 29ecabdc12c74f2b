"""From CUDA C++ to a card's machine code. It needs no card and no driver."""

import textwrap

from jaxacs.engine.cuda.driver import CardError, call, released_by

# A case is to round as it does on the CPU: only the graph's own products fuse, and subnormal float32 is zero.
_OPTIONS = ("--fmad=false", "--ftz=true", "--prec-div=true", "--prec-sqrt=true")
# With a cache of its own, NVRTC would start the driver, and might skip the assembler's account.
_OPTIONS += ("--no-cache", "--ptxas-options=-v", "-w")
_LONGEST_LOG = 300


def version() -> str:
    return "{}.{}".format(*call("nvrtcVersion"))


def assembled(source: bytes, capability: int) -> tuple[bytes, str]:
    """The cubin, and the assembler's account of its registers and spills.

    Unlike PTX, a cubin loads under any driver of the same major version as NVRTC.
    """
    options = [option.encode() for option in (f"--gpu-architecture=sm_{capability}", *_OPTIONS)]
    program = call("nvrtcCreateProgram", source, b"flight.cu", 0, [], [])
    with released_by("nvrtcDestroyProgram", program):

        def fetched(what: str) -> bytes:
            call(f"nvrtcGet{what}", program, content := bytearray(call(f"nvrtcGet{what}Size", program)))
            return bytes(content)

        def log() -> str:
            return fetched("ProgramLog").rstrip(b"\0").decode(errors="replace")

        try:
            call("nvrtcCompileProgram", program, len(options), options)
        except CardError as error:
            raise CardError(f"{error} for sm_{capability}: {textwrap.shorten(log(), _LONGEST_LOG)}") from None
        return fetched("CUBIN"), log()
