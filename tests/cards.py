"""What the tests of cards share. Importing it skips them where NVIDIA's packages are not installed."""

import pytest

pytest.importorskip("cuda.bindings")

from experiments.twins import card


def stand_in(*capabilities, **settings):
    if card.has_real_driver():
        pytest.skip("a stand-in cannot be loaded beside the real driver; run `jaxacs doctor`")
    return card.stand_in(capabilities or (90,), **settings)
