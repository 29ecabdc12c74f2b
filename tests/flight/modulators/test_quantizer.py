"""The hysteresis quantizer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.core.numerics import cast
from jaxacs.flight.modulators.quantizer import HysteresisQuantizer
from tests.support import scenario

QUANTIZER = HysteresisQuantizer(min_level=0.025, density=0.8)


@jax.jit
def quantized(commands, quantizer=QUANTIZER):
    quantizer, start = cast((quantizer, quantizer.init(None)), commands.dtype)
    return jax.lax.scan(lambda state, command: quantizer.step(state, command, None, 0.01), start, commands)[1]


def test_a_sequence_worked_out_from_the_definition():
    commands = np.array([0.02, 0.026, 0.029, 0.026, 0.024, 0.022, 0.024, 1, 0.9, 0.85, -0.5])
    expected = [0, 0.025, 0.027778, 0.027778, 0.025, 0, 0, 0.986865, 0.986865, 0.888178, -0.454747]
    assert_allclose(quantized(commands), expected, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(4))
def test_the_output_is_a_level_within_the_sector(seed, dtype):
    random = np.random.default_rng(seed)
    least, density = 10 ** random.uniform(-3, 0), random.uniform(0.2, 0.95)
    spread, rounding = (1 - density) / (1 + density), 100 * np.finfo(dtype).eps
    levels = least * np.outer(density ** -np.arange(200.0), [1, 1 + spread]).ravel()
    jumps = random.choice([-1, 1], 10_000) * least * 10 ** random.uniform(-1, 3, 10_000)
    wander = least * np.cumsum(random.normal(0, 0.1, 10_000))
    commands = np.r_[jumps, wander, levels[:12], -levels[11::-1], 0].astype(dtype)
    output = np.asarray(quantized(commands, HysteresisQuantizer(min_level=least, density=density)))

    assert output.dtype == dtype
    bound = np.where(abs(commands) > least, spread * abs(commands), least)
    assert (abs(output - commands) <= bound + rounding * abs(commands)).all()
    assert (output * commands >= 0).all()
    assert (abs(np.unique(abs(output))[1:, None] / levels - 1).min(axis=1) < rounding).all()


@pytest.mark.parametrize("centre", [1.0, 0.025 / 0.8**16, -0.025])
def test_jitter_moves_the_output_at_most_once_even_across_a_level(centre):
    commands = centre * np.random.default_rng(0).uniform(0.99, 1.01, 1000)
    assert np.count_nonzero(np.diff(quantized(commands))) <= 1


def test_the_gradient_passes_straight_through_at_zero_too():
    slopes = jax.jit(jax.jacrev(quantized))(jnp.array([0, 0.01, 0.025, -3]))
    assert_allclose(slopes, np.eye(4))


def test_the_least_level_takes_the_unit_of_its_actuators_which_must_agree():
    extra = """
    [actuators.jet]
    type = "thruster"
    torque_arm = [0, 0, 1]
    max_thrust = 1

    [modulators.steps]
    type = "hysteresis_quantizer"
    density = 0.8
    """
    for names, level in [(["x", "y"], "25 mN*m"), (["jet"], "25 mN")]:
        study = scenario(extra, {"modulators.steps.actuators": names, "modulators.steps.min_level": level})
        assert study.get("modulators.steps.min_level") == pytest.approx(0.025)
    with pytest.raises(jaxacs.InputError, match=r"steps.actuators: found actuators commanded in N and in N\*m"):
        scenario(extra, {"modulators.steps.min_level": 0.025})
