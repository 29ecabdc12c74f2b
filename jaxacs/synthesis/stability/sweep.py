"""Each axis's sensitivity at a fixed number of frequencies, placed by each case's own poles."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.extremes import minimum
from jaxacs.core.jaxprs import in_loops
from jaxacs.synthesis.linear.system import System
from jaxacs.synthesis.stability.complex_arrays import Complex
from jaxacs.synthesis.stability.sensitivity import SensitivityFunction

# The least step, as a share of the whole span: a pole on the unit circle would stop the sweep.
_SHORTEST = 1e-9


@in_loops
def sine_sweep(system: System, points: int, axes: int = 3) -> Complex:
    """A row for each frequency up to Nyquist's: what each axis's S gives back of a sine, at that same frequency."""
    whole, samples = SensitivityFunction.of(system), len(system.d) // axes
    members = np.tile(np.eye(axes), (samples, 1))

    def step(frequency: Any) -> jax.Array:
        return whole.step_from_zero(frequency * samples) / samples + _SHORTEST

    _, needed = jax.lax.while_loop(
        lambda now: now[0] < np.pi, lambda now: (now[0] + step(now[0]), now[1] + 1), (0.0, 0.0)
    )

    def advance(frequency: jax.Array, _: None) -> tuple[jax.Array, Complex]:
        sines = Complex.on_the_circle(frequency * np.repeat(np.arange(samples), axes))[:, None] * members
        state = whole.form.solve(Complex.on_the_circle(frequency * samples), whole.b @ sines)
        answers = (whole.c @ state + Complex.of(system.d) @ sines) * sines.conjugate()
        # A little longer than the even share, so that the last point is surely at the Nyquist frequency.
        following = minimum(frequency + step(frequency) * 1.1 * needed / points, np.pi)
        return following, answers.map(lambda part: part.sum(axis=0) / samples)

    return jax.lax.scan(advance, jnp.zeros(()), length=points)[1]
