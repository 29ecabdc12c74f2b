"""A network that was stored under JAX 0.10 flies as it did then."""

from pathlib import Path

from numpy.testing import assert_allclose

import jaxacs


def test_the_first_version_of_a_stored_network_still_flies():
    study = jaxacs.load(Path(__file__).with_name("network") / "own.toml")
    assert_allclose(jaxacs.evaluate(study, "net")["effort"], 14.818182067771563, rtol=1e-10)
