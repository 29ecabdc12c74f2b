"""Reading which symbols an object file leaves undefined. llvmlite has no way to ask."""

import struct
from collections.abc import Iterator

_ELF_SYMBOL_TABLE = _MACH_O_SYMBOL_TABLE = 2
_ELF_SECTION = struct.Struct("<4xI16xQQI20x")
_ELF_SYMBOL = struct.Struct("<I2xH16x")
_MACH_O_HEADER_BYTES = 32
_MACH_O_SYMBOL = struct.Struct("<IxB10x")


def undefined_symbols(code: bytes) -> list[str]:
    """Of 64-bit ELF or Mach-O. In both, an undefined symbol is one that lies in section 0."""
    symbols = _in_elf(code) if code.startswith(b"\x7fELF") else _in_mach_o(code)
    names = (code[start : code.index(0, start)].decode() for start, section in symbols if section == 0)
    return [name for name in names if name]


def _in_elf(code: bytes) -> Iterator[tuple[int, int]]:
    """For each symbol, where its name starts, and its section."""
    first, count = struct.unpack_from("<40xQ12xH", code)
    sections = list(_ELF_SECTION.iter_unpack(code[first : first + count * _ELF_SECTION.size]))
    for kind, start, size, names in sections:
        if kind == _ELF_SYMBOL_TABLE:
            for name, section in _ELF_SYMBOL.iter_unpack(code[start : start + size]):
                yield sections[names][1] + name, section


def _in_mach_o(code: bytes) -> Iterator[tuple[int, int]]:
    (commands,), place = struct.unpack_from("<16xI", code), _MACH_O_HEADER_BYTES
    for _ in range(commands):
        kind, size = struct.unpack_from("<II", code, place)
        if kind == _MACH_O_SYMBOL_TABLE:
            start, count, names = struct.unpack_from("<8xIII", code, place)
            for name, section in _MACH_O_SYMBOL.iter_unpack(code[start : start + count * _MACH_O_SYMBOL.size]):
                yield names + name, section
        place += size
