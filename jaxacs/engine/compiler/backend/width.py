"""How many cases a stage takes at a time.

Two of the processor's vectors fill each other's waits, but need twice the registers. A crowded stage takes one.
"""

import itertools

from jaxacs.engine.compiler.backend.machine import Processor
from jaxacs.engine.compiler.backend.memory import MemoryPlan
from jaxacs.engine.compiler.backend.stages import Stage
from jaxacs.engine.compiler.graph import Node

# Times the processor's registers. Up to here, moving values out and in again costs less than the waits would.
_CROWDED = 1.5


def lanes_for(stage: Stage, memory: MemoryPlan, processor: Processor) -> int:
    is_crowded = _registers(stage, memory, processor.vector_bytes) > _CROWDED * processor.registers
    return memory.lanes // 2 if is_crowded and _can_be_halved(stage, memory) else memory.lanes


def _registers(stage: Stage, memory: MemoryPlan, vector_bytes: int) -> int:
    """The most that are in use at once, if each value is held from its first use to its last."""
    varying, spans = memory.schedule.varying, dict[Node, tuple[int, int]]()
    for place, node in enumerate(stage.nodes):
        for value in (*node.args, node) if node in varying and node.args else ():
            spans[value] = (spans.get(value, (place,))[0], place)
    changes = [0] * len(stage.nodes)
    for value, (first, last) in spans.items():
        needed = max(value.dtype.itemsize * memory.lanes // vector_bytes, 1) if value in varying else 1
        changes[first] += needed
        changes[last] -= needed
    return max(itertools.accumulate(changes), default=0)


def _can_be_halved(stage: Stage, memory: MemoryPlan) -> bool:
    """Not if it changes or decides anything for both halves at once, as a copy of an array does."""
    changed = [*(state for state, _ in stage.given), *(node for node in stage.nodes if node.op == "store")]
    return not (
        stage.starts
        or (stage.ends and memory.moves(stage.ends))
        or any(node.op in ("loop", "call", "any") or node in memory.copied for node in stage.nodes)
        or not memory.schedule.varying.issuperset(changed)
    )
