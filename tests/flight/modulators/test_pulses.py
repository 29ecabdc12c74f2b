import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxacs.core.errors import InputError
from jaxacs.core.numerics import cast
from jaxacs.core.records import Channel
from jaxacs.flight.modulators.pulses import PWM, PWPF
from tests.support import scenario

K, LAG, ON, OFF = 4.2, 0.64, 0.65, 0.1
SETTINGS = {"gain": K, "time_constant": LAG, "on_level": ON, "off_level": OFF}
PAPER = PWPF(**SETTINGS)
SHARES = np.array([0.2, 0.5, 0.8, 1])
ON_TIMES = LAG * np.log((ON + K * (1 - SHARES)) / (OFF + K * (1 - SHARES)))
OFF_TIMES = LAG * np.log((K * SHARES - OFF) / (K * SHARES - ON))


@functools.partial(jax.jit, static_argnames=("period", "one_sided"))
def pulses(modulator, shares, period, one_sided=False):
    """The output for each row of commands over time, all as shares of a limit of 10."""
    channel = Channel("thruster", 0 if one_sided else -10, 10, one_sided=one_sided)

    def run(row):
        start = cast(modulator.init(channel), float)
        return jax.lax.scan(lambda state, r: modulator.step(state, 10 * r, channel, period), start, row)[1] / 10

    return jax.vmap(run)(shares)


def steady(modulator, shares, period, ticks):
    return np.asarray(pulses(modulator, np.repeat(np.asarray(shares, float)[:, None], ticks, axis=1), period))


def on_and_off_times(train, period):
    first, second, third = np.flatnonzero(np.diff(train))[2:5]
    return (second - first) * period, (third - second) * period


def test_pwpf_pulses_have_their_closed_form_widths():
    np.testing.assert_allclose(ON_TIMES, [0.0944, 0.1428, 0.2948, 1.1980], atol=5e-5)
    times = [on_and_off_times(train, 1e-4) for train in steady(PAPER, SHARES, 1e-4, 50_000)]
    np.testing.assert_allclose(times, np.transpose([ON_TIMES, OFF_TIMES]), atol=6e-4)
    ticks = np.diff(np.flatnonzero(np.diff(steady(PAPER, [0.5], 0.01, 400)[0])))
    assert (set(ticks[::2]), set(ticks[1::2])) == ({15}, {21, 22})


def test_pwpf_dead_zone_saturation_half_duty_and_symmetry():
    dead, full, half = ON / K, 1 + OFF / K, 0.5 + (ON + OFF) / (2 * K)
    shares = [dead - 1e-3, dead + 1e-3, full - 1e-3, full + 1e-3, half, -half]
    silent, rare, resting, unbroken, even, mirrored = steady(PAPER, shares, 1e-4, 100_000)
    assert not silent.any()
    np.testing.assert_allclose(on_and_off_times(rare, 1e-4)[0], 0.0898, atol=3e-4)
    assert not resting[5000:].all() and unbroken[5000:].all()
    np.testing.assert_allclose(on_and_off_times(even, 1e-4), 0.5 / 2.966, atol=3e-4)
    np.testing.assert_array_equal(mirrored, -even)


def test_a_one_sided_pwpf_never_fires_backwards():
    shares = np.repeat(np.random.default_rng(0).uniform(-1, 1, (4, 40)), 50, axis=1)
    assert set(np.unique(pulses(PAPER, shares, 0.01, True))) == {0, 1}
    assert set(np.unique(pulses(PAPER, shares, 0.01))) == {-1, 0, 1}


def test_pwpf_is_hard_forwards_and_has_the_slope_of_its_duty_backwards():
    np.testing.assert_allclose(PAPER.duty(SHARES), ON_TIMES / (ON_TIMES + OFF_TIMES), atol=0.02)
    shares = np.repeat(np.array([[0.0], [0.15], [0.5], [-0.5]]), 100, axis=1)
    hard, slopes = jax.jvp(lambda r: pulses(PAPER, r, 0.01), (shares,), (np.ones_like(shares),))
    np.testing.assert_array_equal(hard, pulses(PAPER, shares, 0.01))
    np.testing.assert_allclose(slopes, (PAPER.duty(shares + 1e-6) - PAPER.duty(shares - 1e-6)) / 2e-6, atol=1e-6)


def test_pwm_starts_each_cycle_with_a_pulse_of_the_share_sampled_then():
    shares = np.array([[0.6, 0, 0, 0, -0.3, 1, 1, 1, 1.1, 0, 0, 0]])
    np.testing.assert_allclose(pulses(PWM(cycle=0.4), shares, 0.1)[0], [1, 1, 0.4, 0, -1, -0.2, 0, 0, 1, 1, 1, 1])


def test_pwm_puts_short_pulses_off_and_loses_no_impulse():
    shares = np.random.default_rng(1).uniform(-0.3, 0.3, (8, 200))
    modulator = PWM(min_on_time=0.025)
    sent = np.asarray(pulses(modulator, shares, 0.1))
    assert (sent == 0).mean() > 0.5 and abs(sent[sent != 0]).min() >= 0.25 * (1 - 1e-5)
    assert abs(np.cumsum(sent - shares, axis=1)).max() < 0.25
    np.testing.assert_allclose(jax.grad(lambda r: pulses(modulator, r, 0.1).sum())(jnp.asarray(shares)), 1)


JET = '[actuators.jet]\ntype = "thruster"\ntorque_arm = [1, 0, 0]\nmax_thrust = 1\nmin_on_time = 0.02\n'


def test_pulse_modulators_drive_only_thrusters_unless_told():
    study = scenario(JET, {"modulators.m": {"type": "pwm"}})
    assert study.modulators["m"].driven(study.vehicle) == ("jet",)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"modulators.m": {"type": "pwpf"} | SETTINGS | {"off_level": 0.7}},
            "m.off_level: found 0.7; it must be below",
        ),
        ({"modulators.m": {"type": "pwm", "cycle": 0.25}}, "m.cycle: found 0.25 s; give its period, 0.1 s, times"),
        ({"modulators.m": {"type": "pwm", "min_on_time": 0.2}}, "m.min_on_time: found 0.2 s; it must fit"),
        ({"modulators.m": {"type": "pwm", "actuators": ["x"]}, "actuators.x.max_torque": None}, "'x' has no limit"),
        ({"modulators.m": {"type": "pwm", "actuators": ["jte"]}}, "did you mean 'jet'"),
        ({"modulators.m": {"type": "pwm"}, "actuators.jet": None}, "m.actuators: found no thruster"),
    ],
)
def test_bad_input_is_refused_with_its_place(changes, words):
    with pytest.raises(InputError, match=words):
        scenario(JET, changes)


@pytest.mark.parametrize(
    ("modulator", "words"),
    [
        ({"type": "pwpf"} | SETTINGS, "too coarse"),
        ({"type": "pwpf", "period": 0.01} | SETTINGS | {"gain": 0.5}, "no command"),
        ({"type": "pwm"}, "stretch shorter pulses to 0.02 s"),
    ],
)
def test_doubtful_input_draws_one_warning(modulator, words):
    (warning,) = scenario(JET, {"modulators.m": modulator}).warnings()
    assert words in warning
