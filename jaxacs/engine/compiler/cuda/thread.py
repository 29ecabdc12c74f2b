"""What one thread does in one launch: the C back end's statements, with a card's places for their values."""

import itertools
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from jaxacs.engine.compiler.backend.memory import Buffer
from jaxacs.engine.compiler.backend.stages import Stage
from jaxacs.engine.compiler.c.expressions import Declarations, Text, type_of
from jaxacs.engine.compiler.c.statements import FunctionBody, Lvalue
from jaxacs.engine.compiler.cuda.launches import Pieces
from jaxacs.engine.compiler.cuda.layout import WARP, Flags, Places
from jaxacs.engine.compiler.cuda.registers import Registers
from jaxacs.engine.compiler.graph import GIVEN, GraphLoop, Node
from jaxacs.engine.compiler.guards import ALWAYS, conditions
from jaxacs.engine.compiler.schedule import Block

# In elements. An array this small that no other launch needs is the thread's own, and may end up in registers.
_SMALL = 64
_EXACT = ("fmod", "nextafter")
_TURNS = "for (int32_t turn = given.first; turn < given.last; ++turn)"


class _Interleaved(Lvalue):
    """The arrays of a warp's cases lie element by element, so that the warp reads neighbouring bytes."""

    def at(self, index: str | int) -> str:
        return f"{self.name}[{WARP} * (int64_t)({index})]"


class _ReadOnly(Lvalue):
    """Since no thread writes it, no store has to be finished before it is read."""

    def at(self, index: str | int) -> str:
        return f"__ldg({self.name} + ({index}))"


class Thread(FunctionBody):
    """`areas` has the offsets of each routine's inputs and outputs."""

    def __init__(
        self, pieces: Pieces, places: Places, areas: Mapping[Node, Sequence[int]], needed: Declarations
    ) -> None:
        super().__init__(pieces.memory, {}, needed)
        self._pieces, self._places, self._areas = pieces, places, areas
        self._kept: Container[Node] = ()
        self._crowded: Registers | None = None

    @property
    def is_crowded(self) -> bool:
        return self._crowded is not None

    def lines(self, stage: Stage, around: Sequence[GraphLoop], repeated: GraphLoop | None) -> list[str]:
        """Of a stage inside the loops `around` it. If it is the whole body of a `repeated` loop, some turns of that."""
        self._kept = stage.kept
        self._values[self.schedule.each_case.roots[0].graph.case] = Text("me")
        for level, loop in enumerate(around):
            self._count_with(loop, f"given.turn{level}")
        if repeated:
            self._turns(stage, repeated)
        else:
            self._once(stage)
        arrays = [f"    {kind} {name}[{size}];" for name, (kind, size) in self.arrays.items()]
        return [*arrays, *itertools.chain(*self.statements)]

    def _once(self, stage: Stage) -> None:
        self._run(stage.nodes)
        if stage.starts:
            self._start_arrays(stage.starts)
        self._store(stage.given)
        if stage.ends:
            self._move_arrays(stage.ends)

    def _turns(self, stage: Stage, loop: GraphLoop) -> None:
        registers, body = Registers(self.schedule, loop, stage.given), self.schedule.bodies[loop]
        self._count_with(loop, "turn")
        if registers.is_crowded:
            self._crowded = registers
            with self._nested(_TURNS):
                # This is faster on an H100, probably since warps in step share each fetch of a long loop's code.
                self._say("KEEP_IN_STEP;")
                self.block(body)
                self._store(registers.stored_last)
                self._move_arrays(loop)
            return
        states = [state for state, _ in stage.given]
        for node in (*registers.fixed, *states):
            self._values[node] = self._named(node, Text(self._home(node)), changing=node.op == "state")
        with self._nested(_TURNS):
            self.block(body)
            self._assign(stage.given)
            self._move_arrays(loop)
        self._store([(state, state) for state in states])

    def _store(self, moves: Sequence[tuple[Node, Node]]) -> None:
        """All are read before any is written, since one may take what another has held."""
        for state, value in [(state, self._named(state, self._get(value))) for state, value in moves]:
            # The compiler keeps `get` and `put` in order with each other, but not with plain reads of the same home.
            home = self._home(state)
            self._say(f"put(&{home}, {value.code});" if self._crowded else f"{home} = {value.code};")

    def _count_with(self, loop: GraphLoop, name: str) -> None:
        self._values[loop.counter], self._sizes[loop.counter] = Text(name), loop.length or 0

    def block(self, block: Block) -> None:
        """A warp skips guarded work if none of its cases needs it."""
        last_use, end = dict[Node, int](), 0
        for place, node in enumerate(block.nodes):
            last_use |= dict.fromkeys(self.schedule.read_by(node, block), place)
        last_use |= dict.fromkeys(block.roots, len(block.nodes))
        for guard, group in itertools.groupby(block.nodes, lambda node: block.guards.get(node, ALWAYS)):
            end += len(run := list(group))
            if not guard:
                for node in run:
                    self._run([node])
                    self._store_after([node])
                continue
            leaving = [node for node in run if last_use.get(node, 0) >= end and node.op not in (*GIVEN, "loop")]
            outside = {node: self._named(node, Text("0"), changing=True) for node in leaving}
            tests = []
            for condition in conditions(guard):
                code = self._get(condition).code
                tests.append(f"!{code}" if (condition, False) in guard else code)
            with self._nested(f"if ({' && '.join(tests)})"):
                self._run(run)
                for node, variable in outside.items():
                    self._say(f"{variable.code} = {self._get(node).code};")
            self._values |= outside
            self._store_after(run)

    def _run(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            if node.op not in GIVEN and (text := self._compute(node)):
                self._values[node] = self._named(node, text)
            if node in self._kept:
                self._say(f"{self._home(node)} = {self._get(node).code};")
            for value in self._crowded.released.get(node, ()) if self._crowded else ():
                self._values.pop(value, None)

    def _store_after(self, nodes: Sequence[Node]) -> None:
        if self._crowded:
            self._store([move for node in nodes for move in self._crowded.stored.get(node, ())])

    def _compute(self, node: Node) -> Text | None:
        match node.op, node.args:
            case "write", (_, index, value):
                output = self._area(self._places.in_rows[node.data], value.dtype)
                self._say(f"{output}[{self._get(index).code}] = {self._get(value).code};")
                self._values[node] = Text("0")
            case "call", inputs:
                for offset, array in zip(self._areas[node], inputs, strict=False):
                    self._copy(self._row(offset, array), array)
            case "result", (call,) if call.op == "call":
                self._copy(self._array(node), node, self._row(self._areas[call][len(call.args) + node.data], node))
            case "library", _ if node.data not in _EXACT:
                self._raise_flag("used_library")
                return super()._compute(node)
            case _:
                return super()._compute(node)

    def _loop(self, loop: GraphLoop) -> None:
        super()._loop(loop)
        if loop.guarded:
            with self._nested(f"if ({self._get(loop.state[0]).code})"):
                self._say("overran = true;")
                self._raise_flag("overran")

    def _raise_flag(self, name: str) -> None:
        self._say(f"given.shared[{self._places.flags + Flags._fields.index(name)}] = 1;")

    def _limit(self, loop: GraphLoop) -> str:
        return f"(overran ? 0 : {self._pieces.allowed_turns(loop)})" if loop.guarded else super()._limit(loop)

    @contextmanager
    def _nested(self, head: str) -> Iterator[None]:
        if head.startswith("for"):
            self._say("#pragma unroll 1")  # the graph has written out whatever is worth it
        before = {value: self._values.get(value) for value in (self._crowded.in_memory if self._crowded else ())}
        with super()._nested(head):
            yield
        for value, name in before.items():
            if self._values.get(value) != name:  # it was loaded within the braces, and its name ends with them
                self._values.pop(value, None)

    def _get(self, node: Node) -> Text:
        if node.op == "constant" or node in self._values:
            return super()._get(node)
        if self._crowded and node in self._crowded.in_memory:
            self._values[node] = self._named(node, Text(f"get(&{self._home(node)})"))
            return self._values[node]
        if node in self._places.scalars:
            return Text(f"given.s{self._places.scalars[node]}")
        return Text(self._home(node))

    def _home(self, scalar: Node) -> str:
        return self._in_memory(self.memory.homes[scalar], scalar.dtype).at(0)

    def _array(self, node: Node) -> Lvalue:
        if node.op != "argument":
            return super()._array(node)
        if node.data in self._places.in_rows:
            return _ReadOnly(self._area(self._places.in_rows[node.data], node.dtype), True)
        return self._in_memory(Buffer("shared", self._places.in_shared[node.data]), node.dtype)

    def _buffer(self, buffer: Buffer, like: Node) -> Lvalue:
        is_own = buffer.arena == "scratch" and like.size <= _SMALL and buffer not in self._pieces.lasting
        return super()._buffer(buffer, like) if is_own else self._in_memory(buffer, like.dtype)

    def _in_memory(self, buffer: Buffer, dtype: np.dtype) -> Lvalue:
        if buffer.arena == "shared":
            return _ReadOnly(f"(const {type_of(dtype)} *)(given.shared + {buffer.offset})", True)
        return _Interleaved(f"(({type_of(dtype)} *)(scratch + {WARP * buffer.offset}) + me % {WARP})", True)

    def _area(self, offset: int, dtype: np.dtype) -> str:
        return f"(({type_of(dtype)} *)(given.rows + {offset} * (uint64_t)given.capacity))"

    def _row(self, offset: int, like: Node) -> Lvalue:
        return Lvalue(f"({self._area(offset, like.dtype)} + me * {like.size})", True)
