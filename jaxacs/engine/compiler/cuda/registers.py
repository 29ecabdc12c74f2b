"""Which of a loop's states and fixed values are held in registers, and when.

Left alone, the compiler holds them all from one turn to the next, and spills several times what does not fit. So in
a crowded loop they stay in memory. Each is loaded when it is needed, and held until its next use only if there is room.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from jaxacs.engine.compiler.graph import EACH_CASE, GraphLoop, Node
from jaxacs.engine.compiler.schedule import Block, Schedule

# Of a thread's 255 words. The rest are for addresses, and for the compiler's own order of work.
_REGISTERS = 230


class Registers:
    """For a loop with these `moves` from each scalar state to its next value. Its `fixed` values are one case's own.

    If it `is_crowded`, some values are `released` after a node, and some states are `stored` with their next values.
    """

    def __init__(self, schedule: Schedule, loop: GraphLoop, moves: Sequence[tuple[Node, Node]]) -> None:
        body = schedule.bodies[loop]
        self.fixed = [x for x in body.outer if x.level >= EACH_CASE and not x.size and x.op not in ("case", "counter")]
        self.in_memory = {*self.fixed, *(state for state, _ in moves)}
        order, uses = list(_in_order(schedule, body)), defaultdict[Node, list[int]](list)
        for place, (node, operands) in enumerate(order):
            for value in (node, *operands) if node not in self.in_memory else ():
                uses[value].append(place)

        # A state that another takes over must keep its value to the end of the turn.
        self.stored, taken = defaultdict[Node, list[tuple[Node, Node]]](list), {value for _, value in moves}
        outermost, self.stored_last = set(body.nodes), list[tuple[Node, Node]]()
        for state, value in (move for move in moves if move[0] is not move[1]):
            if state in taken or value in self.in_memory or value not in outermost:
                self.stored_last.append((state, value))
                continue
            ready = max([uses[value][0], *uses[state]])
            ready = next(place for place in range(ready, len(order)) if order[place][0] in outermost)
            self.stored[order[ready][0]].append((state, value))
            uses[value].append(ready)

        busy = np.zeros(len(order), int)
        for value, places in uses.items():
            if value.level >= loop.counter.level and not value.size and value not in self.in_memory:
                busy[min(places) : max(places)] += _words(value)
        self.is_crowded = busy.max(initial=0) + sum(map(_words, self.in_memory)) > _REGISTERS
        self.released = defaultdict[Node, list[Node]](list)
        gaps = [(value, *gap) for value in uses if value in self.in_memory for gap in itertools.pairwise(uses[value])]
        for value, first, last in sorted(gaps, key=lambda gap: gap[2] - gap[1]):
            if busy[first:last].max(initial=0) + _words(value) <= _REGISTERS:
                busy[first:last] += _words(value)
            else:
                self.released[order[first][0]].append(value)


def _in_order(schedule: Schedule, block: Block) -> Iterator[tuple[Node, Sequence[Node]]]:
    """Each node with what it reads. An inner loop comes after its body."""
    for node in block.nodes:
        if node.op == "loop":
            yield from _in_order(schedule, schedule.bodies[node.data])
        yield node, schedule.read_by(node, block)


def _words(value: Node) -> int:
    return max(value.dtype.itemsize // 4, 1)
