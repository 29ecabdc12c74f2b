"""All that the host does for a card: `jaxacs mc` on two cores, with a stand-in whose launches return at once."""

import sys
import tempfile
from collections.abc import Iterator
from unittest import mock

import numpy as np

from experiments.benchmarks._timing import HERE, Figure, in_turns, mc

CASES = 1_000_000


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as cache:

        def seconds() -> float:
            options = ("--engine=cuda", "--set=simulation.step_check=false")
            return CASES / mc(HERE / "a.toml", CASES, *options, cores=(0, 1), cache=cache, module=__name__).rate

        yield "A: drawing, copying and storing a million cases", in_turns({"host": seconds}, 5)["host"], "s"


def with_an_instant_card() -> int:
    """Its results are random, so that they are as hard to compress as real ones. So they cannot be checked."""
    from experiments.twins.card import stand_in
    from jaxacs.cli import main
    from jaxacs.engine.cuda.batch import Batch
    from jaxacs.engine.cuda.runner import CardRunner

    fetch, random = Batch.fetch, np.random.default_rng(0).random(2**20)

    def fetch_random(batch: Batch, address: int, array: np.ndarray) -> None:
        fetch(batch, address, array)
        if array.dtype.kind == "f":
            array.ravel()[:] = random[: array.size]

    with stand_in(multiprocessors=132) as card, mock.patch.object(CardRunner, "_check"):
        card.instant = True
        with mock.patch.object(Batch, "fetch", fetch_random):
            return main()


if __name__ == "__main__":
    sys.exit(with_an_instant_card())
