"""`simulate` and `evaluate`: one flight, by the engine, or as plain JAX under the user's own transformations."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError, unknown, warn_of
from jaxacs.core.jaxprs import is_being_transformed
from jaxacs.core.numerics import is_concrete
from jaxacs.engine import Engine
from jaxacs.engine.plugins import jit_with_plugins
from jaxacs.simulation.checks.coverage import chatter_warnings, coverage_warnings, never_met
from jaxacs.simulation.checks.timeline import timeline_warnings
from jaxacs.simulation.checks.unused import unused_warnings
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.plugins.errors import plugin_errors
from jaxacs.simulation.run import Outcome, fly, status_names
from jaxacs.simulation.saving import EveryColumn, Saver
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

    def __repr__(self) -> str:
        shape = " × ".join(f"{size:,}" for size in self["qw"].shape) if self.columns else "no"
        return f"<Trajectory of {self.controller}: {shape} samples of {len(self.columns)} columns>"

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
    """Fly one controller, and keep every sample. It works under your own `jit`, `vmap` and `grad`.

    Args:
        scenario: From `load`, with any changes.
        controller: By default the first.
        engine: "auto", "kernel", "cuda" or "xla".
    """
    engine = Engine.of(engine)
    with plugin_errors(scenario):
        warn_of(known_warnings(scenario))
        flight, name = Flight.of(scenario, controller), scenario.controller_name(controller)
        trajectory = trajectory_of(flight, name, engine)
        if not _is_jaxs_own(flight):
            warn_of(flight_warnings(scenario, flight, trajectory))
            if len(scenario.controllers) == 1:  # or else a number may be there for another
                warn_of(unused_in_flights(scenario, {name: flight}, engine))
    return trajectory


def evaluate(
    scenario: Scenario, controller: str | None = None, *, engine: Engine | str = "auto"
) -> dict[str, jax.Array]:
    """Fly one controller for its metrics, `status` (0 if ok) and `failure_time`. It is transformed as `simulate` is.

    Args:
        scenario: From `load`, with any changes.
        controller: By default the first.
        engine: "auto", "kernel", "cuda" or "xla".
    """
    with plugin_errors(scenario):
        warn_of(known_warnings(scenario))
        flight, name = Flight.of(scenario, controller), scenario.controller_name(controller)
        ending = trajectory_of(flight, name, Engine.of(engine), record=False)
        if not _is_jaxs_own(flight):
            warn_of(flight_warnings(scenario, flight, ending))
    return {**ending.metrics, "status": ending.status_code, "failure_time": ending.failure_time}


def trajectory_of(flight: Flight, controller: str, engine: Engine, record: bool = True) -> Trajectory:
    """With no warnings; and with no columns, unless it is to `record`."""
    simulation = flight.actual.simulation
    if record and simulation.periods >= MAX_RECORDED_SAMPLES:
        found = f"found {simulation.periods + 1:,} samples; a trajectory holds at most {MAX_RECORDED_SAMPLES:,}"
        raise InputError(f"{found}. Shorten it, or ask for metrics only", "simulation.duration")
    outcome = _flown(flight, engine, record)
    return Trajectory(
        outcome.columns,
        outcome.metrics,
        outcome.status,
        outcome.failure_time,
        controller,
        simulation.control_period,
        status_names(flight.controller),
    )


def flight_warnings(scenario: Scenario, flight: Flight, trajectory: Trajectory) -> list[str]:
    """What a finished flight gives cause to doubt, short of its step."""
    name, status = trajectory.controller, trajectory.status

    def column(key: str) -> np.ndarray:
        return np.array([status == "ok" if key == "ok" else trajectory.metrics[key]])

    found = [] if status == "ok" else [f"{status} at t = {float(trajectory.failure_time):g} s"]
    if trajectory.columns:
        found += flight.controller.review(trajectory)
    found += coverage_warnings(never_met(scenario, name, column), cases=1)
    found += chatter_warnings(scenario, name, column)
    return [f"{name}: {text}" for text in found]


def unused_in_flights(scenario: Scenario, flights: Mapping[str, Flight], engine: Engine) -> list[str]:
    """Warnings of the numbers that none of these flights uses, once the `engine` has recorded each."""
    uses = {name: engine.uses(fly, (flight,), (), **_options(True))[0] for name, flight in flights.items()}
    return list(unused_warnings(scenario, uses, "metric or column"))


def known_warnings(scenario: Scenario, drawn: tuple[str, ...] = ()) -> list[str]:
    """Its models' warnings, and those of the events that its flight never reaches; none if it is being traced."""
    return _warnings_of(_ByIdentity(scenario), drawn) if is_concrete(scenario) else []


class _ByIdentity(NamedTuple):
    scenario: Scenario

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and self.scenario is other.scenario

    def __hash__(self) -> int:
        return id(self.scenario)


@functools.lru_cache(maxsize=1)  # working them out takes longer than a short flight
def _warnings_of(key: _ByIdentity, drawn: tuple[str, ...]) -> list[str]:
    with jax.ensure_compile_time_eval():  # the caller may be inside its own jit
        return [*key.scenario.warnings(), *timeline_warnings(key.scenario, drawn)]


def _flown(flight: Flight, engine: Engine, record: bool) -> Outcome:
    if not _is_jaxs_own(flight) and (outcome := engine.single(fly, flight, **_options(record))):
        return jax.device_put(outcome)
    return _fly(flight, save=EveryColumn if record else Saver)


def _options(record: bool) -> dict[str, Any]:
    """For the kernel, which has no gradient to keep memory for."""
    return {"save": EveryColumn if record else Saver, "reverse": False}


def _is_jaxs_own(flight: Flight) -> bool:
    """Whether this call is being transformed, or debugged by JAX's own means."""
    transformed = is_being_transformed() or not is_concrete(flight)
    return transformed or jax.config.jax_disable_jit or jax.config.jax_debug_nans  # pyright: ignore
