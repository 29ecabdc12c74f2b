"""What the tests of cards share. Importing it skips them where NVIDIA's packages are not installed."""

from contextlib import contextmanager

import pytest

pytest.importorskip("cuda.bindings")

from experiments.twins import card


def stand_in(*capabilities, **settings):
    if card.has_real_driver():
        pytest.skip("a stand-in cannot be loaded beside the real driver; run `jaxacs doctor`")
    return card.stand_in(capabilities or (90,), **settings)


@contextmanager
def any_card():
    """This machine's own if it has a driver, and otherwise a stand-in, which is held to give back all that it lent."""
    if card.has_real_driver():
        yield
        return
    with card.stand_in() as controls:
        yield
        assert controls.held == 0
