"""The nodes and loops of a schedule, as the statements of a C function."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from jaxacs.engine.compiler.backend.memory import Buffer, MemoryPlan
from jaxacs.engine.compiler.c.bounds import most_turns
from jaxacs.engine.compiler.c.expressions import Declarations, Text, literal, operation, type_of
from jaxacs.engine.compiler.graph import GIVEN, INDEX, GraphLoop, Node
from jaxacs.engine.compiler.schedule import Block

# In characters. A longer expression gets a variable, even if it is used only once.
_LONGEST_EXPRESSION = 60
_LINE = 120


class Lvalue(NamedTuple):
    """A variable or a member of a struct."""

    name: str
    is_array: bool

    def at(self, index: str | int) -> str:
        return f"{self.name}[{index}]" if self.is_array else self.name


class FunctionBody:
    """A value that is used once is written where it is used. Any other is a constant of its own.

    `statements` has the lines of each, a loop counting as one. They declare their `scalars`, but not their `arrays`.
    """

    def __init__(self, memory: MemoryPlan, inputs: Mapping[int, Lvalue], needed: Declarations) -> None:
        self.schedule, self.memory, self.inputs, self.needed = memory.schedule, memory, inputs, needed
        self.statements: list[list[str]] = [[]]
        self.scalars: dict[str, str] = {}
        self.arrays: dict[str, tuple[str, int]] = {}
        self._buffers: dict[Buffer, str] = {}
        self._values: dict[Node, Text] = {}
        self._sizes: dict[Node, int] = {}
        self._depth = 1

    def deliver(self, place: Lvalue, index: int | None, node: Node) -> None:
        self.statements.append([])
        if index is None:
            self._copy(place, node)
        else:
            self._say(f"{place.at(index)} = {self._get(node).code};")

    def block(self, block: Block) -> None:
        uses = Counter([*block.roots, *block.roots])
        for node in block.nodes:
            # What goes into a loop is worked out before it.
            uses.update(list(self.schedule.operands(node)) * (1 + (node.op in ("loop", "pin", "any"))))
        roots = set(block.roots)
        for node in block.nodes:
            self.statements += [[]] if self._depth == 1 else []
            if node.op not in GIVEN and (text := self._compute(node)):
                is_fixed = node.op != "load" or node.args[0].op in ("argument", "table")
                is_short = uses[node] == 1 and len(text.code) <= _LONGEST_EXPRESSION
                is_plain = node.op == "load" and node.args[1].op == "constant" and node not in roots
                self._values[node] = text if is_fixed and (is_short or is_plain) else self._named(node, text)

    def _compute(self, node: Node) -> Text | None:
        match node.op, node.args:
            case "load", (array, index):
                return literal(node.dtype.type(0)) if array.op == "blank" else Text(self._element(array, index))
            case "store", (array, index, value):
                if node in self.memory.copied:
                    self._copy(self._array(node), array)
                self._say(f"{self._element(node, index)} = {self._get(value).code};")
            case "loop", _:
                self._loop(node.data)
            case "result", (whole,):
                if not node.size:
                    self._values[node] = self._get(whole.data.state[node.data])
            case "pin" | "any", (value, *_):
                self._values[node] = self._get(value)
            case _:
                return operation(node, list(map(self._get, node.args)), self.needed, self._is_small(node))

    def _loop(self, loop: GraphLoop) -> None:
        for state, start in self.schedule.scalar_states(loop, loop.starts):
            self._values[state] = self._named(state, self._get(start), changing=True)
        self._start_arrays(loop)
        counter, self._sizes[loop.counter] = f"i{self._depth}", most_turns(loop)
        self._values[loop.counter] = Text("0" if loop.is_branch else counter)
        going = f" && {self._get(loop.state[0]).code}" if loop.guarded else ""
        repeat = f"for (int32_t {counter} = 0; {counter} < {self._limit(loop)}{going}; ++{counter})"
        with self._nested(f"if ({self._get(loop.count).code})" if loop.is_branch else repeat):
            self.block(self.schedule.bodies[loop])
            self._assign(self.schedule.scalar_states(loop, loop.nexts))
            self._move_arrays(loop)

    def _limit(self, loop: GraphLoop) -> str:
        return str(most_turns(loop))

    def _assign(self, moves: Sequence[tuple[Node, Node]]) -> None:
        """Each state takes its next value, which may be what another has held until now."""
        scalars = {state: self._get(following) for state, following in moves if following is not state}
        held = {self._get(state) for state in scalars}
        nexts = {state: self._named(state, text) if text in held else text for state, text in scalars.items()}
        for state, text in nexts.items():
            self._say(f"{self._get(state).code} = {text.code};")

    def _start_arrays(self, loop: GraphLoop) -> None:
        for slot in self.schedule.slots[loop]:
            if (state := loop.state[slot]) in self.memory.copied:
                self._copy(self._array(state), loop.starts[slot])

    def _move_arrays(self, loop: GraphLoop) -> None:
        moves, homes, detours = self.memory.moves(loop), self.memory.homes, self.memory.detours
        for state in sorted(moves, key=lambda state: state not in detours):
            self._copy(self._buffer(detours.get(state, homes[state]), state), moves[state])
        for state in (state for state in moves if state in detours):
            self._copy(self._array(state), state, self._buffer(detours[state], state))

    def _is_small(self, node: Node) -> bool:
        """Whether it is an index that is made of counters and constants, and fits in 32 bits."""
        sizes = [abs(int(x.data)) if x.op == "constant" and x.dtype == INDEX else self._sizes.get(x) for x in node.args]
        known = [size for size in sizes if size is not None]
        if node.op in ("add", "mul", "neg", "div", "rem") and known == sizes:
            size = known[0] * known[1] if node.op == "mul" else sum(known)
            self._sizes |= {node: size} if size < 2**31 else {}
        return node in self._sizes

    def _get(self, node: Node) -> Text:
        return literal(node.data) if node.op == "constant" else self._values[node]

    def _named(self, node: Node, text: Text, changing: bool = False) -> Text:
        name, kind = f"v{len(self.scalars)}", "int32_t" if node in self._sizes else type_of(node.dtype)
        self.scalars[name] = kind
        self._say(f"{'' if changing else 'const '}{kind} {name} = {text.code};")
        return Text(name)

    def _element(self, array: Node, index: Node) -> str:
        return self._array(array).at(self._get(index).code)

    def _array(self, node: Node) -> Lvalue:
        if node.op == "argument":
            return self.inputs[node.data]
        if node.op != "table":
            return self._buffer(self.memory.homes[node], node)
        if (key := (node.dtype, node.data)) not in self.needed:
            name, entries = f"table{len(self.needed)}", initialiser(np.frombuffer(node.data, node.dtype))
            self.needed[key] = (name, f"static const {type_of(node.dtype)} {name}[{node.size}] = {entries};")
        return Lvalue(self.needed[key][0], True)

    def _buffer(self, buffer: Buffer, like: Node) -> Lvalue:
        name = self._buffers.setdefault(buffer, f"a{len(self._buffers)}")
        self.arrays[name] = (type_of(like.dtype), like.size)
        return Lvalue(name, True)

    def _copy(self, target: Lvalue, source: Node, kept_in: Lvalue | None = None) -> None:
        if source.op != "blank":
            with self._nested(f"for (int32_t k = 0; k < {source.size}; ++k)"):
                self._say(f"{target.at('k')} = {(kept_in or self._array(source)).at('k')};")

    @contextmanager
    def _nested(self, head: str) -> Iterator[None]:
        self._say(f"{head} {{")
        self._depth += 1
        yield
        self._depth -= 1
        self._say("}")

    def _say(self, line: str) -> None:
        self.statements[-1].append("    " * self._depth + line)


def initialiser(values: np.ndarray) -> str:
    """For a number, or for an array by rows."""
    entries = ", ".join(literal(value).code for value in values.flat)
    if len(entries) > _LINE - 20:
        return "{\n" + textwrap.fill(entries, _LINE, initial_indent=" " * 8, subsequent_indent=" " * 8) + "}"
    return f"{{{entries}}}" if values.ndim else entries
