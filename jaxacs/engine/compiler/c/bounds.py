"""How often a loop can turn, and so how long a procedure can take."""

from collections.abc import Iterator

from jaxacs.engine.compiler.graph import GraphLoop, Node
from jaxacs.engine.compiler.schedule import Block, Schedule

_FREE = {"constant", "argument", "table", "blank", "state", "result", "pin", "load", "store", "neg", "bitcast"}


def most_turns(loop: GraphLoop) -> int:
    """0 if it has no bound. A `while` has one if it needs a count, which rises by one, to be below a constant."""
    if loop.is_branch or loop.length is not None:
        return loop.length or 1
    for test in _conjuncts(loop.nexts[0]) if loop.guarded else ():
        if test.op == "lt" and (limit := _known(test.args[1])) is not None:
            for start, count, following in zip(loop.starts, loop.state, loop.nexts, strict=True):
                first = _known(start) if following is test.args[0] else None
                if first is not None and following is count + 1:
                    return max(limit - first, 1)
    return 0


def most_operations(schedule: Schedule, block: Block) -> int:
    """Those on real numbers, with every branch taken. A call of <math.h> counts as one."""
    own = sum(any(x.is_real for x in (node, *node.args)) for node in block.nodes if node.op not in _FREE)
    loops = [node.data for node in block.nodes if node.op == "loop"]
    return own + sum(most_turns(loop) * most_operations(schedule, schedule.bodies[loop]) for loop in loops)


def _known(node: Node) -> int | None:
    if node.op == "pin":
        return _known(node.args[0])
    return int(node.data) if node.op == "constant" and not node.is_real else None


def _conjuncts(condition: Node) -> Iterator[Node]:
    if condition.op == "and":
        for part in condition.args:
            yield from _conjuncts(part)
    else:
        yield condition
