"""How long an engine will take over a job, near enough to choose one. Only counts go in, so the choice is repeatable.

The CPU's rate is measured. A card's are about the examples' medians on an H100, scaled by each card's own attributes.
"""

from collections.abc import Sequence

from jaxacs.engine.compiler import Kernel
from jaxacs.engine.cores import cores
from jaxacs.engine.cuda.driver import Card

STARTING_SECONDS = 3.0
"""To start the driver, and to compile and check the smallest flight."""
XLA_COMPILING_SECONDS = 60.0

_CORE_OPERATIONS = 1e10  # a second, in float64
# Ticks for each operation of a lone thread, which waits for each result.
_TICKS_ALONE = 6
# A full multiprocessor does this many operations in float32 at each tick, and a tenth as many if it waits for memory.
_EACH_TICK = 48
_COMPILED_BYTES = 50_000  # of the CPU's machine code: the program that NVRTC gets through in a second


def kernel_seconds(kernel: Kernel, cases: int) -> float:
    vectors = -(-cases // kernel.lanes)
    return vectors * kernel.lanes * kernel.operations * kernel.real_bytes / 8 / _CORE_OPERATIONS / min(cores(), vectors)


def card_seconds(card: Card, operations: int, cases: float, real_bytes: int) -> float:
    """For `cases` that fly together."""
    each_tick = _EACH_TICK / (card.float64_ratio if real_bytes == 8 else 1)
    return operations * max(_TICKS_ALONE, cases / card.multiprocessors / each_tick) / card.hertz


def cards_seconds(cards: Sequence[Card], kernel: Kernel, batch: int, total: int) -> float:
    """For `total` cases, which come up to `batch` at a time."""
    batch = min(batch, -(-total // len(cards)))
    return total / sum(
        batch / card_seconds(card, max(kernel.operations, 1), batch, kernel.real_bytes) for card in cards
    )


def compiling_seconds(kernel: Kernel) -> float:
    """For a card."""
    return STARTING_SECONDS + len(kernel.code) / _COMPILED_BYTES
