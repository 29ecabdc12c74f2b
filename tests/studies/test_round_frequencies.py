"""No tone hides from the step check by keeping in step with it, though no model declares its frequency."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxacs.models import Signal, number
from jaxacs.simulation.checks.resolution import finer_substeps
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.settings import Simulation
from jaxacs.studies.step_check.forcing import RUNS, fastest_forcing, forcing_at
from tests.support import scenario

# Each is a function of the cycles gone, and of the share of the flight gone.
WAVES = {
    "sine": lambda cycles, _: np.sin(2 * np.pi * cycles),
    "square": lambda cycles, _: np.sign(np.sin(2 * np.pi * cycles)),
    "sawtooth": lambda cycles, _: cycles % 1,
    "pulses": lambda cycles, _: 1.0 * (cycles % 1 < 0.1),
    "burst": lambda cycles, share: np.sin(2 * np.pi * cycles) * (abs(share - 0.6) < 0.02),
    "faint": lambda cycles, share: 1e-4 * np.sin(2 * np.pi * cycles) + np.sin(10 * share),
}


def timing(generator):
    period = float(generator.choice([0.01, 0.05, 0.1, 0.125, 0.25, 1]))
    periods, substeps = int(generator.choice([100, 600, 50_000])), int(generator.choice([1, 2, 3, 4, 5, 10]))
    return Simulation(duration=period * periods, control_period=period, substeps=substeps)


@pytest.mark.parametrize("wave", WAVES)
def test_any_multiple_of_half_the_rate_of_the_steps_is_found(wave):
    generator = np.random.default_rng(list(WAVES).index(wave))
    for _ in range(12):
        simulation, phase = timing(generator), generator.choice([0, 0.25, generator.random()])
        hertz = generator.integers(1, 21) / (2 * simulation.step)

        def read(times, hertz=hertz, phase=phase, duration=simulation.duration):
            return WAVES[wave](hertz * times + phase, times / duration)[..., None]

        # An edge has faster parts, but need not be followed without end.
        most = {"sine": 1, "faint": 1, "square": 4, "burst": 4}.get(wave, 20)
        assert 0.75 < fastest_forcing(read, simulation) / (2 * np.pi * hertz) <= most * 1.001, (simulation, hertz)


@pytest.mark.parametrize("seed", range(6))
def test_slow_tones_lone_jumps_and_corners_ask_for_no_finer_step(seed):
    generator = np.random.default_rng(seed)
    simulation = timing(generator)
    frequency, (jump, corner) = generator.uniform(0, 0.45) / simulation.step, generator.random(2) * simulation.duration

    def read(times):
        return np.stack([np.sin(frequency * times), 3.0 * (times > jump), abs(times - corner), np.nan * times], axis=-1)

    assert fastest_forcing(read, simulation) == 0


class Hum(Signal):
    type = "test_hum"
    sine: float = number("Of a sine.", default=0)
    square: float = number("Of a square wave, by the clock's cycles.", default=0)
    noise: float = number("Of white noise.", default=0)
    hertz: float = number("Of both waves.", default=1)

    def at(self, clock):
        waves = self.sine * jnp.sin(2 * jnp.pi * self.hertz * clock.time)
        waves += self.square * (clock.cycles(0.5 / self.hertz) % 2)
        return waves + self.noise * clock.noise.normal(clock.index, 1)[0]


def test_a_plugin_is_measured_in_a_torque_a_fault_and_a_reference_and_its_noise_is_no_tone(unoptimised_xla):
    hum = {"type": "test_hum"}
    places = {"disturbances.d.torque": 60, "faults.f.bias": 100, "reference.segments.only.x": 20}
    study = scenario(
        changes={
            "simulation.duration": 2,
            "disturbances.d": {"type": "signal", "torque": hum | {"noise": 0.1}},
            "faults.f": {"type": "bias", "actuator": "x", "bias": hum},
            "reference": {"type": "piecewise", "segments": {"only": {"w": 1, "x": hum}}},
        }
    )

    program, states = jax.jit(forcing_at), np.tile([1.0, 0, 0, 0, 0, 0, 0], (RUNS, 1))

    def substeps(study):
        read = functools.partial(program, Flight.of(study), np.uint32(0), {}, np.uint32(0), states)
        return finer_substeps(study, forcing=fastest_forcing(read, study.simulation))

    assert substeps(study) == 2
    for (path, hertz), wave in zip(places.items(), ("square", "sine", "sine"), strict=True):
        phase = 2 * np.pi * hertz * 0.1 / substeps(study.set(f"{path}.hertz", hertz).set(f"{path}.{wave}", 1e-3))
        assert 0.1 < phase < 0.6, path
