"""The processor that code is made for, and LLVM, which makes it and loads it."""

from __future__ import annotations

import functools
import itertools
import threading
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from jaxacs.engine.compiler.graph import Unsupported

# For each family: what turns on the flushing of subnormal numbers, what restores the caller's mode, what both need.
_FLUSHING = {
    "x86_64": (
        "%old = alloca i32\n%new = alloca i32\ncall void @llvm.x86.sse.stmxcsr(ptr %old)\n%mode = load i32, ptr %old\n"
        "%flush = or i32 %mode, 32832\nstore i32 %flush, ptr %new\ncall void @llvm.x86.sse.ldmxcsr(ptr %new)",
        "call void @llvm.x86.sse.ldmxcsr(ptr %old)",
        "declare void @llvm.x86.sse.stmxcsr(ptr)\ndeclare void @llvm.x86.sse.ldmxcsr(ptr)",
    ),
    "aarch64": (
        "%mode = call i64 @llvm.aarch64.get.fpcr()\n%flush = or i64 %mode, 16777216\n"
        "call void @llvm.aarch64.set.fpcr(i64 %flush)",
        "call void @llvm.aarch64.set.fpcr(i64 %mode)",
        "declare i64 @llvm.aarch64.get.fpcr()\ndeclare void @llvm.aarch64.set.fpcr(i64)",
    ),
}
_libraries, _linking = itertools.count(), threading.Lock()


class Processor(NamedTuple):
    """In LLVM's own terms."""

    triple: str
    name: str
    features: str

    @staticmethod
    @functools.cache
    def host() -> Processor:
        return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())

    @property
    def family(self) -> str:
        family = self.triple.partition("-")[0].replace("arm64", "aarch64")
        if family not in _FLUSHING:
            raise Unsupported(f"the processor is {family}, and it knows only {' and '.join(_FLUSHING)}")
        return family

    @property
    def vector_bytes(self) -> int:
        features = self.features.split(",")
        return 64 if "+avx512f" in features else 32 if "+avx" in features else 16

    @property
    def registers(self) -> int:
        """How many vectors it holds at once."""
        return 16 if self.family == "x86_64" and self.vector_bytes < 64 else 32

    @property
    def flushing(self) -> tuple[str, str]:
        return _FLUSHING[self.family][:2]

    @property
    def preamble(self) -> str:
        """What any module must declare.

        Left alone, LLVM would split 512-bit vectors in two, and spill vectors across the cache's lines.
        """
        widths = f'"prefer-vector-width"="{8 * self.vector_bytes}" "min-legal-vector-width"="{8 * self.vector_bytes}"'
        stack = f'alignstack={self.vector_bytes} "probe-stack"="inline-asm"'
        return f"{_FLUSHING[self.family][2]}\nattributes #0 = {{ noinline nounwind {stack} {widths} }}"

    def assembled(self, text: str) -> bytes:
        """An object file. The graph is optimised already, so LLVM only selects instructions and registers.

        Its level 2 would take a third longer, for code that runs no faster.
        """
        _initialise()
        target = llvm.Target.from_triple(self.triple)
        machine = target.create_target_machine(self.name, self.features, 1, "pic", "small", jit=True)
        with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
            module.triple, module.data_layout = self.triple, str(machine.target_data)
            module.verify()
            return machine.emit_object(module)


def loaded(code: bytes, *functions: str) -> Any:
    """The address of each function, by name, for as long as the result is kept."""
    builder = llvm.JITLibraryBuilder().add_object_img(code).add_current_process()
    for name in functions:
        builder.export_symbol(name)
    try:
        with _linking:
            return builder.link(_linker(), f"kernel{next(_libraries)}")
    except RuntimeError as error:
        raise Unsupported(f"this system would not load its code ({str(error).strip().splitlines()[0]})") from error


@functools.cache
def _initialise() -> None:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()


@functools.cache
def _linker() -> Any:
    _initialise()
    return llvm.create_lljit_compiler(use_jit_link=True)
