"""A place for every array. One that is changed is changed in place, unless its old contents are still needed."""

from __future__ import annotations

from typing import NamedTuple

from jaxacs.engine.compiler.graph import GraphLoop, Node
from jaxacs.engine.compiler.host import Foreign
from jaxacs.engine.compiler.schedule import Block, Schedule

ALIGNMENT = 64
_READ_ONLY = ("argument", "table", "blank")


class Buffer(NamedTuple):
    """Bytes of the arena that all threads share, or of one thread's `scratch`."""

    arena: str
    offset: int


class MemoryPlan:
    """`homes` has the buffer of each array that the program makes, and of each scalar that is worked out once.

    `copied` has the stores and the loops' states that must begin with a copy of their source, and `detours` a spare
    buffer for each state whose next value lies where another is about to be put. A foreign call has `parcels`, in
    which one case's arrays lie side by side.
    """

    def __init__(self, schedule: Schedule, lanes: int, shared: MemoryPlan | None = None) -> None:
        """For what is worked out once or, given the plan of that, for the cases. A table's arrays may be in both."""
        self.schedule, self.lanes, self.arena, self.size = schedule, lanes, "scratch" if shared else "shared", 0
        self.homes: dict[Node, Buffer] = {}
        self.copied: set[Node] = set()
        self.detours: dict[Node, Buffer] = {}
        self.parcels: dict[Node, list[Buffer]] = {}
        passed = schedule.each_case.outer
        if shared:
            self.homes |= {node: shared.homes[node] for node in passed if node in shared.homes}
            self._plan(schedule.each_case)
        else:
            self._plan(schedule.shared)
            self.homes |= {node: self.allocate(node) for node in passed if not node.size and node.op != "constant"}

    def bytes_of(self, node: Node) -> int:
        return max(node.size, 1) * node.dtype.itemsize * (self.lanes if node in self.schedule.varying else 1)

    def _plan(self, block: Block) -> None:
        operands = {node: self.schedule.operands(node) for node in block.nodes}
        last_use = {operand: node for node in block.nodes for operand in operands[node] if operand.size}
        roots, varying = set(block.roots), self.schedule.varying

        def succeed(source: Node, heir: Node, user: Node) -> None:
            own = source.level == block.level and source.op not in _READ_ONLY and source not in roots
            spent = own and last_use[source] is user and operands[user].count(source) == 1
            if spent and (source in varying) == (heir in varying):
                self.homes[heir] = self.homes[source]
            else:
                self.homes[heir] = self.allocate(heir)
                self.copied |= {heir} if source.op != "blank" else set()

        for node in block.nodes:
            if node.op == "store":
                succeed(node.args[0], node, node)
            elif node.op == "loop":
                for slot in self.schedule.slots[node.data]:
                    if node.data.state[slot].size:
                        succeed(node.data.starts[slot], node.data.state[slot], node)
                self._plan(self.schedule.bodies[node.data])
                self._plan_turn(node.data)
            elif node.op == "result" and node.args[0].op == "loop" and node.size:
                self.homes[node] = self.homes[node.args[0].data.state[node.data]]
            elif node.op == "call":
                for result in node.data.results(node):
                    self.homes[result] = self.allocate(result)
                if isinstance(node.data, Foreign):
                    self.parcels[node] = [self.allocate(array) for array in node.args[1:]]

    def _plan_turn(self, loop: GraphLoop) -> None:
        taken = {self.homes[loop.state[slot]] for slot in self.schedule.slots[loop] if loop.state[slot].size}
        for state, following in self.moves(loop).items():
            if self.homes.get(following) in taken:
                self.detours[state] = self.allocate(state)

    def moves(self, loop: GraphLoop) -> dict[Node, Node]:
        """Each array of a loop's state whose next value is made elsewhere, with that value."""
        pairs = ((loop.state[slot], loop.nexts[slot]) for slot in self.schedule.slots[loop] if loop.state[slot].size)
        return {state: new for state, new in pairs if new.op != "blank" and self.homes.get(new) != self.homes[state]}

    def allocate(self, node: Node) -> Buffer:
        alignment = ALIGNMENT if node.size else min(self.bytes_of(node), ALIGNMENT)
        offset = self.size + -self.size % alignment
        self.size = offset + self.bytes_of(node)
        return Buffer(self.arena, offset)
