"""The margins of each case of a campaign, as a JAX function that an engine runs beside the flight."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError, RunError
from jaxacs.core.extremes import least, maximum, minimum
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.scoring.margins import MARGINS, MarginAnalysis
from jaxacs.synthesis.linear.loop import HEALTHY, LinearLoop
from jaxacs.synthesis.linear.system import System
from jaxacs.synthesis.linear.timing import Timing
from jaxacs.synthesis.stability.figures import Figures, figures_of

T = TypeVar("T")
# A gain that may fall to nothing has a finite inverse, and a finite slope.
_LEAST_GAIN = 1e-100


class CaseMargins(MarginAnalysis):
    """In each of the `modes`, where None stands for a plain law; when healthy, and perhaps `after_faults` too.

    A controller that is known to have no margins has no `modes`.
    """

    timing: Timing = eqx.field(static=True)
    modes: tuple[str | None, ...] = eqx.field(static=True)
    after_faults: bool = eqx.field(static=True)

    def faults(self, flight: Flight) -> np.ndarray | None:
        """The number of each that a loop is taken after, if any is."""
        return np.arange(HEALTHY, len(flight.actual.faults)) if self.after_faults and flight.actual.faults else None

    def of_each_loop(self, flight: Flight, function: Callable[[System, jax.Array], T]) -> T:
        """With a row for each mode and fault. `function` takes S, and whether the law is linear."""
        if not jax.config.read("jax_enable_x64"):
            raise InputError("margins need 64 bits, which JAX has turned off; call jaxacs.configure()")

        def of_mode(mode: str | None) -> T:
            loop = LinearLoop.of(flight, self.timing, mode)
            if (faults := self.faults(flight)) is None:
                return jax.tree.map(lambda one: one[None], function(loop.sensitivity(), loop.law.holds))
            return jax.lax.map(lambda fault: function(loop.sensitivity(fault), loop.law.holds), faults)

        return jax.tree.map(lambda *rows: jnp.concatenate(rows), *map(of_mode, self.modes))

    def figures(self, flight: Flight) -> Figures:
        """Of each loop. Where the law is not linear, the growth is NaN."""

        def figures(system: System, is_linear: jax.Array) -> Figures:
            found = figures_of(system, flight.actual.simulation.control_period)
            return found._replace(stable=found.stable & is_linear, growth=jnp.where(is_linear, found.growth, jnp.nan))

        return self.of_each_loop(flight, figures)

    def metrics(self, flight: Flight) -> Mapping[str, jax.Array]:
        """The least of each. An unstable loop has none to spare, and for a law that has no margins they are NaN."""
        try:
            found = self.figures(flight) if self.modes else None
        except RunError:  # which is refused beforehand wherever the law's numbers are known
            found = None
        if found is None:
            return dict.fromkeys(MARGINS, jnp.asarray(jnp.nan))
        is_known = ~jnp.isnan(found.growth).any()

        def worst(margins: jax.Array, exhausted: float = 0.0) -> jax.Array:
            return jnp.where(is_known, jnp.where(found.stable.all(), least(margins), exhausted), jnp.nan)

        return {
            "delay_margin": worst(found.common_delay),
            "joint_disk_margin": worst(found.joint_disk),
            "disk_margin": worst(found.disk),
            "gain_margin": worst(minimum(found.gain_high, 1 / maximum(found.gain_low, _LEAST_GAIN)), 1.0),
            "phase_margin": worst(found.phase),
        }


def margins_of_case(flight: Flight, seed: Any, draws: Mapping[str, Any], case: jax.Array) -> Mapping[str, jax.Array]:
    """As `fly_case`, for the margins alone."""
    assert flight.margins
    return flight.margins.metrics(flight.drawn(draws, seed, case))
