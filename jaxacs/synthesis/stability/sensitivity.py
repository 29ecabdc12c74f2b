"""S = (I + L)⁻¹ on the unit circle, and the steps along it that pass over no resonance."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxacs.core.extremes import greatest, minimum
from jaxacs.core.numerics import Scalar, straight_through
from jaxacs.synthesis.linear.system import System
from jaxacs.synthesis.stability.complex_arrays import Complex
from jaxacs.synthesis.stability.schur import Schur, balancing

# A pole nearer than this to the unit circle is on it, but for rounding.
_MARGINAL = 1e-12
# A step along the circle, as a share of the distance to the poles.
_STEP = 0.25
# The step from zero frequency, as a share of the usual one.
_FIRST = 1e-3


class SensitivityFunction(NamedTuple):
    """A discrete `system` that takes a whole cycle of samples in one step, with the Schur form of its A.

    `b` and `c` are in the coordinates of that form, to which `scales` and its q lead. Only the `system` has a
    derivative. A frequency is an `angle` on the unit circle, from 0 to π.
    """

    system: System
    form: Schur
    scales: jax.Array
    b: Complex
    c: Complex

    @staticmethod
    def of(system: System) -> SensitivityFunction:
        a, b, c, _ = jax.lax.stop_gradient(system)
        scales = balancing(a)
        form = Schur.of(Complex.of(a * scales[None] / scales[:, None]))
        into, back = form.q.T.conjugate() @ (b / scales[:, None]), (form.q.T @ (c * scales[None]).T).T
        return SensitivityFunction(system, form, scales, into, back)

    @property
    def is_stable(self) -> jax.Array:
        return abs(self.form.eigenvalues).max() < 1 - _MARGINAL

    def spectral_radius(self) -> Scalar:
        poles = self.form.eigenvalues
        pole = poles[abs(poles).argmax()]
        left, right = self.form.eigenvectors(pole)
        moved = left / self.scales @ self.system.a @ (right * self.scales)
        return straight_through(greatest(abs(poles)), (moved * pole.conjugate()).real / (abs(pole) + _MARGINAL))

    def broken_at(self, channels: jax.Array) -> SensitivityFunction:
        """With all other loops closed. `channels` are columns of the identity."""
        a, b, c, d = self.system
        system = System(a, b @ channels, channels.T @ c, channels.T @ d @ channels)
        return self._replace(system=system, b=self.b @ channels, c=(self.c.T @ channels).T)

    def at(self, angle: Any) -> Complex:
        return self.c @ self.form.solve(Complex.on_the_circle(angle), self.b) + jax.lax.stop_gradient(self.system.d)

    def step(self, angle: Any) -> jax.Array:
        """So short that S is nearly straight over it, since S changes quickly only near its poles."""
        distances = (self.form.eigenvalues - Complex.on_the_circle(angle)).squared_modulus()
        return _STEP / jnp.sqrt((1 / distances).sum() + 1)

    def step_from_zero(self, angle: Any) -> jax.Array:
        """For the phase of S too. Integrators make S small near zero frequency, so that is swept by ratios."""
        usual = self.step(angle)
        return minimum(usual, angle / 2 + _FIRST * usual)

    def perturbed(self, angle: Any, left: Complex, right: Complex) -> tuple[Complex, Complex]:
        """For left·S·right: a number that has its slope by the `system`, and its own slope by the angle."""
        z, (a, b, c, d), q = Complex.on_the_circle(angle), self.system, self.form.q
        state = q @ self.form.solve(z, self.b @ right) * self.scales
        costate = self.form.solve_left(z, left @ self.c) @ q.T.conjugate() / self.scales
        moved = (costate @ a + left @ c) @ state + (costate @ b + left @ d) @ right
        return moved, costate @ state * z * Complex(0.0, -1.0)
