"""Cutting a long body into short functions. An analyser's time grows with the square of a function's length."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from jaxacs.engine.compiler.c.expressions import Declarations
from jaxacs.engine.compiler.c.statements import FunctionBody

_LINES = 60
_WORD = re.compile(r"(?<![\w.>])[a-z]\w*")


def in_parts(name: str, body: FunctionBody, arguments: Mapping[str, str], needed: Declarations) -> list[str]:
    """The lines of the function `name`, whose `arguments` point to structs of the types given."""
    parts = list(_cut(body.statements))
    words = [set(_WORD.findall(" ".join(part))) for part in parts]
    unused = [f"    (void){argument};" for argument in arguments if not any(argument in own for own in words)]
    arrays = [f"    {kind} {array}[{size}]" for array, (kind, size) in body.arrays.items()]
    if len(parts) < 2:
        return [*unused, *(f"{array} = {{0}};" for array in arrays), *parts[0]]

    shelves, calls, functions = _Shelves(body.scalars, words), [], []
    for number, part in enumerate(parts):
        taken, left = shelves.turn(number)
        own = (_WORD.sub(lambda word: f"work->{word[0]}" if word[0] in body.arrays else word[0], line) for line in part)
        text = "\n".join([*taken, *own, *left])
        kinds = {"work": f"{name}_work", **arguments}
        given = [argument for argument in kinds if f"{argument}->" in text]
        written = [argument for argument in given if re.search(rf"^ *{argument}->", text, re.MULTILINE)]
        declared = ", ".join(
            f"{kinds[one]} *{one}" if one in written else f"const {kinds[one]} *{one}" for one in given
        )
        functions.append(f"static void {name}_{number}({declared})\n{{\n{text}\n}}")
        passed = ", ".join("&work" if one == "work" else one for one in given)
        calls.append(f"    {name}_{number}({passed});")
    if members := [*arrays, *(f"    {kind} {_shelf(kind)}[{size}]" for kind, size in shelves.sizes.items())]:
        comment, kept = f"/* What a part of {name} leaves for a later one. */", ";\n".join(members)
        functions.insert(0, f"{comment}\ntypedef struct {{\n{kept};\n}} {name}_work;")
        calls.insert(0, f"    {name}_work work = {{0}};")
    needed[name] = (name, "\n\n".join(functions))
    return [*unused, *calls]


class _Shelves:
    """A place, in an array of its type, for each scalar that outlives its part. It is used again once it is free."""

    def __init__(self, scalars: Mapping[str, str], words: Sequence[set[str]]) -> None:
        self.scalars, self.words, self.sizes = scalars, words, defaultdict[str, int](int)
        self._last = {word: number for number, own in enumerate(words) for word in own}
        self._places, self._free = dict[str, str](), defaultdict[str, list[str]](list)

    def turn(self, part: int) -> tuple[list[str], list[str]]:
        """The lines with which a part takes what it needs, and those with which it leaves what others will."""
        taken, left, own = [], [], [name for name in self.scalars if name in self.words[part]]
        made = [name for name in own if name not in self._places and self._last[name] > part]
        for name in (name for name in own if name in self._places):
            taken.append(f"    const {self.scalars[name]} {name} = {self._places[name]};")
            if self._last[name] == part:
                self._free[self.scalars[name]].append(self._places[name])
        for name in made:
            if not self._free[kind := self.scalars[name]]:
                self._free[kind].append(f"work->{_shelf(kind)}[{self.sizes[kind]}]")
                self.sizes[kind] += 1
            self._places[name] = self._free[kind].pop()
            left.append(f"    {self._places[name]} = {name};")
        return taken, left


def _shelf(kind: str) -> str:
    return f"{kind.removesuffix('_t')}s"


def _cut(statements: Sequence[list[str]]) -> Iterator[list[str]]:
    part = list[str]()
    for lines in statements:
        if lines and len(part) >= _LINES:
            yield part
            part = []
        part += lines
    yield part
