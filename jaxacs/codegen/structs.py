"""Numbers with names as C structs. Whatever a user has typed stays harmless, in an identifier or in a comment."""

from __future__ import annotations

import itertools
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from jaxacs.engine.compiler.c.statements import Lvalue
from jaxacs.simulation.flight_code.boundary import Path

_KEYWORDS = (
    "alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl complex concept const "
    "const_cast consteval constexpr constinit continue decltype default delete do double dynamic_cast else enum errno "
    "explicit export extern false float for friend goto i386 if imaginary inline int linux long math_errhandling "
    "mutable namespace new noexcept not not_eq nullptr operator or or_eq private protected public register "
    "reinterpret_cast requires restrict return short signed sizeof static static_assert static_cast stderr stdin "
    "stdout struct switch template this thread_local throw true try typedef typeid typename typeof union unix "
    "unsigned using virtual void volatile while xor xor_eq flight_real flight_int"
)
# What C, C++ or a standard header may define. Macros are in capitals, and short names such as RW1 are none of them.
_RESERVED = re.compile(rf"{_KEYWORDS.replace(' ', '|')}|\w+_t|I|EOF|NAN|[A-Z]{{4,}}\d*|[A-Z\d]+_\w*[A-Za-z\d]")
_LINE = 120


class Member(NamedTuple):
    """`kind` is its type in C, and `size` the length of an array."""

    path: Path
    kind: str
    size: int | None
    comment: str = ""


class Struct:
    """Members whose paths begin alike share an inner struct. `places` has each one's name, from the outermost on."""

    def __init__(self, members: Iterable[Member]) -> None:
        self.members, self.places = list(members), dict[Path, str]()
        self._tree = self._branches(self.members, ())

    def place(self, variable: str, member: Member) -> Lvalue:
        return Lvalue(f"{variable}->{self.places[member.path]}", member.size is not None)

    @property
    def declaration(self) -> str:
        return "\n".join(_declared(self._tree, "    ")) or "    flight_int unused; /* C has no empty struct. */"

    def initialiser(self, value_of: Callable[[Path], str]) -> str:
        return ",\n".join(f"    .{self.places[one.path]} = {value_of(one.path)}" for one in self.members) or "    0"

    def _branches(self, members: list[Member], above: tuple[str, ...]) -> Tree:
        tree, depth = {}, len(above)
        # Neighbours alone are grouped, since the members must stay in their order.
        for (word, is_last), group in itertools.groupby(members, lambda m: (m.path[depth], len(m.path) == depth + 1)):
            plain, inner = identifier(word), list(group)
            candidates = (plain if n == 1 else f"{plain}_{n}_" for n in itertools.count(1))
            name = next(candidate for candidate in candidates if candidate not in tree)
            tree[name] = inner[0] if is_last else self._branches(inner, (*above, name))
            self.places |= {inner[0].path: ".".join((*above, name))} if is_last else {}
        return tree


Tree = Mapping[str, "Member | Tree"]


def identifier(word: str) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "_", word).strip("_")[:60]
    name = name if name[:1].isalpha() else f"n{name}"
    return f"{name}_" if _RESERVED.fullmatch(name) else name


def harmless(text: str) -> str:
    """For a comment, which it can neither end nor nest, and in which it starts no trigraph and joins no lines."""
    printable = "".join(sign if sign.isprintable() and sign != "\\" else " " for sign in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", printable)


def _declared(tree: Tree, indent: str) -> Iterator[str]:
    for name, part in tree.items():
        if not isinstance(part, Member):
            yield from (f"{indent}struct {{", *_declared(part, indent + "    "), f"{indent}}} {name};")
            continue
        size = "" if part.size is None else f"[{part.size}]"
        line, comment = f"{indent}{part.kind} {name}{size};", harmless(part.comment)
        if len(whole := f"{line} /* {comment} */") <= _LINE:
            yield whole if comment else line
        else:
            first, rest = f"{indent}/* ", f"{indent}   "
            yield textwrap.fill(comment, _LINE - 3, initial_indent=first, subsequent_indent=rest) + " */"
            yield line
