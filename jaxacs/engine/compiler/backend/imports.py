"""The C library's functions. The code reaches them through a table of addresses, so it needs no linker."""

from collections.abc import Sequence
from typing import NamedTuple

# By their number of arguments. LLVM calls the last few itself, on a processor that has no instruction for them.
_MATHEMATICS = {
    **dict.fromkeys(("acosh", "asinh", "atanh", "cbrt", "cosh", "erf", "erfc", "exp2", "lgamma", "sinh", "tan"), 1),
    **dict.fromkeys(("sin", "cos"), 1),  # of huge angles only
    **dict.fromkeys(("fmod", "nextafter"), 2),
    **{"floor": 1, "roundeven": 1, "fma": 3},
}


class Import(NamedTuple):
    """A function as the code calls it, with LLVM's names for its types."""

    name: str
    result: str
    arguments: Sequence[str]

    @property
    def in_c99(self) -> str:
        """Its name in the library. `rint` rounds to even too, and every system has it."""
        return self.name.replace("roundeven", "rint")


IMPORTS = [
    Import("memcpy", "ptr", ["ptr", "ptr", "i64"]),
    *(Import(name, "double", ["double"] * count) for name, count in _MATHEMATICS.items()),
    *(Import(f"{name}f", "float", ["float"] * count) for name, count in _MATHEMATICS.items()),
]

_LINK = """@imports = internal global ptr null
define {convention} void @link_imports(ptr %table) nounwind {{
store ptr %table, ptr @imports
ret void
}}"""
_FORWARD = """define internal {result} @{name}({arguments}) nounwind {{
%table = load ptr, ptr @imports
%slot = getelementptr ptr, ptr %table, i64 {number}
%address = load ptr, ptr %slot
%result = tail call {convention} {result} %address({arguments})
ret {result} %result
}}"""


def definitions(convention: str) -> str:
    """Of each function, and of `link_imports`, which must be given their addresses in order before any is called."""
    parts = [_LINK.format(convention=convention)]
    for number, (name, result, kinds) in enumerate(IMPORTS):
        arguments = ", ".join(f"{kind} %x{place}" for place, kind in enumerate(kinds))
        parts.append(
            _FORWARD.format(result=result, name=name, arguments=arguments, number=number, convention=convention)
        )
    return "\n".join(parts)
