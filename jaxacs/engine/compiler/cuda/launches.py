"""Cutting a flight into launches.

Nothing can interrupt a launch, and a card that drives a display is reset if one takes more than a few seconds. So the
host drives each long loop, and asks for as many turns at a time as are quick. In between, the state waits in memory.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxacs.engine.compiler.backend.memory import Buffer, MemoryPlan
from jaxacs.engine.compiler.backend.stages import Stage, Stages
from jaxacs.engine.compiler.c.bounds import most_turns
from jaxacs.engine.compiler.graph import GraphLoop, Node, Unsupported
from jaxacs.engine.compiler.host import Foreign, Routine
from jaxacs.engine.compiler.schedule import Block

# A loop with more operations than this, in one case, is cut into launches. A card with little float64 takes about a
# tenth of a microsecond over each operation, when it is full.
_LONG = 250_000
# The most operations of one case that a launch may have.
_TOO_LONG = 20_000_000
_USUAL_TURNS = 4


class Launch(NamedTuple):
    """A CUDA function that runs any range of a loop's `turns`, each of so many `operations`.

    It `is_crowded` if the loop's state does not fit in registers.
    """

    name: str
    operations: int
    turns: int
    is_crowded: bool


class HostLoop(NamedTuple):
    """A loop whose every turn takes several steps."""

    turns: int
    steps: Sequence[Step]


class OnHost(NamedTuple):
    """A routine, with the offsets of its inputs and then of its outputs among the rows."""

    routine: Routine
    offsets: Sequence[int]


Step = Launch | HostLoop | OnHost


def operations_of(steps: Iterable[Step]) -> int:
    return sum(
        step.turns * (step.operations if isinstance(step, Launch) else operations_of(step.steps))
        for step in steps
        if not isinstance(step, OnHost)
    )


class Pieces(Stages):
    """Stages that are as long as can be. One ends before a loop that the host drives, or with a routine's call."""

    def __init__(self, memory: MemoryPlan) -> None:
        nodes = [node for node, _ in memory.schedule.repeats(memory.schedule.each_case)]
        if any(isinstance(node.data, Foreign) for node in nodes):
            raise Unsupported("it calls flight code that was compiled for the CPU")
        if any(node.op == "loop" and not (node.data.guarded or most_turns(node.data)) for node in nodes):
            raise Unsupported("it has a loop whose length is not known")
        super().__init__(memory, wanted=True)

    @functools.cached_property
    def lasting(self) -> set[Buffer]:
        """The arrays that outlive a launch."""
        arrays = {loop.state[slot] for loop in self.bodies for slot in self.schedule.slots[loop]}
        for stage in itertools.chain(self.each_case, *self.bodies.values()):
            used = {operand for node in stage.nodes for operand in self.schedule.operands(node)}
            used.update(stage.starts.starts if stage.starts else (), stage.ends.nexts if stage.ends else ())
            arrays |= used.difference(stage.nodes)
        return {self.memory.homes[node] for node in arrays if node.size and node in self.memory.homes}

    def operations(self, nodes: Sequence[Node]) -> int:
        """With every branch taken, and a few turns of each `while_loop`."""
        loops = (node.data for node in nodes if node.op == "loop")
        return len(nodes) + sum((_USUAL_TURNS if x.guarded else most_turns(x)) * self._each_turn(x) for x in loops)

    def allowed_turns(self, loop: GraphLoop) -> int:
        """Of a `while_loop`. One that never ended would hang the card."""
        return _TOO_LONG // self._each_turn(loop)

    def _each_turn(self, loop: GraphLoop) -> int:
        return max(self.operations(self.schedule.bodies[loop].nodes), 1)

    def _cut(self, block: Block, whole: bool) -> list[Stage]:
        stages = [Stage()]
        for node in block.nodes:
            if self._is_long(node):
                stages[-1].starts = node.data
            elif call := self._call_within(node):
                raise Unsupported(f"it calls the routine {call.data.name!r} inside a branch or a `while_loop`")
            else:
                stages[-1].nodes.append(node)
            if stages[-1].starts or node.op == "call":
                stages.append(Stage())
        if max(self.operations(stage.nodes) for stage in stages) > _TOO_LONG:
            raise Unsupported("it has a branch or a `while_loop` that could take too long for one launch")
        return stages

    def _is_long(self, node: Node) -> bool:
        if node.op != "loop" or not node.data.length:
            return False
        return self.operations([node]) > _LONG or self._call_within(node) is not None

    def _call_within(self, node: Node) -> Node | None:
        inner = self.schedule.repeats(self.schedule.bodies[node.data]) if node.op == "loop" else ()
        return next((each for each, _ in inner if each.op == "call"), None)
