"""`simulate` and `evaluate`: one flight, by the engine, or as plain JAX under the user's own transformations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError, unknown
from jaxacs.core.jaxprs import is_being_transformed
from jaxacs.core.numerics import is_concrete
from jaxacs.engine import Engine
from jaxacs.engine.plugins import jit_with_plugins
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.run import Outcome, fly, status_names
from jaxacs.simulation.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

MAX_RECORDED_SAMPLES = 5_000_000

_fly = jit_with_plugins(fly)


class Trajectory(eqx.Module):
    """A flight at every control sample. `trajectory["error_angle"]` is a column of `trajectory.csv`."""

    columns: Mapping[str, jax.Array]
    metrics: Mapping[str, jax.Array]
    status_code: jax.Array
    failure_time: jax.Array
    controller: str = eqx.field(static=True)
    control_period: float = eqx.field(static=True)
    status_names: tuple[str, ...] = eqx.field(static=True)

    def __getitem__(self, column: str) -> jax.Array:
        if column not in self.columns:
            raise unknown("column", column, self.columns)
        return self.columns[column]

    @property
    def time(self) -> np.ndarray:
        return np.arange(self["qw"].shape[-1]) * self.control_period

    @property
    def quaternion(self) -> jax.Array:
        """The attitude, of shape (samples, 4), scalar first."""
        return jnp.stack([self[f"q{axis}"] for axis in "wxyz"], axis=-1)

    @property
    def rate(self) -> jax.Array:
        """The body rate, of shape (samples, 3)."""
        return jnp.stack([self[f"w{axis}"] for axis in "xyz"], axis=-1)

    @property
    def status(self) -> str:
        """`ok`, or why not."""
        return self.status_names[int(self.status_code)]

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        columns = {name: np.asarray(column) for name, column in self.columns.items()}
        return pd.DataFrame({"controller": self.controller, "t": self.time, **columns})


def simulate(scenario: Scenario, controller: str | None = None, *, engine: Engine | str = "auto") -> Trajectory:
    """Fly one controller, the first unless named, and keep every sample."""
    simulation = scenario.simulation
    if simulation.periods >= MAX_RECORDED_SAMPLES:
        found = f"found {simulation.periods + 1:,} samples; a trajectory holds at most {MAX_RECORDED_SAMPLES:,}"
        raise InputError(f"{found}. Shorten it, or ask for metrics only", "simulation.duration")
    flight = Flight.of(scenario, controller)
    outcome = _flown(flight, engine, record=True)
    return Trajectory(
        outcome.columns,
        outcome.metrics,
        outcome.status,
        outcome.failure_time,
        scenario.controller_name(controller),
        simulation.control_period,
        status_names(flight.controller),
    )


def evaluate(
    scenario: Scenario, controller: str | None = None, *, engine: Engine | str = "auto"
) -> dict[str, jax.Array]:
    """Fly one controller, the first unless named, for its metrics, `status` (0 if ok) and `failure_time`."""
    outcome = _flown(Flight.of(scenario, controller), engine, record=False)
    return {**outcome.metrics, "status": outcome.status, "failure_time": outcome.failure_time}


def _flown(flight: Flight, engine: Engine | str, record: bool) -> Outcome:
    engine, samples = Engine.of(engine), flight.actual.simulation.periods + 1
    if not _is_jaxs_own(flight) and (outcome := engine.single(fly, flight, record=record, segment=samples)):
        return jax.device_put(outcome)
    return _fly(flight, record=record)


def _is_jaxs_own(flight: Flight) -> bool:
    """Whether this call is being transformed, or debugged by JAX's own means."""
    transformed = is_being_transformed() or not is_concrete(flight)
    return transformed or jax.config.jax_disable_jit or jax.config.jax_debug_nans  # pyright: ignore
