"""One case of a campaign, followed over time. It is flown again for that, so the campaign pays nothing for it."""

import functools
import math
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.numerics import cast
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.loop import Loop, LoopState
from jaxacs.simulation.run import fly
from jaxacs.simulation.sample import Sample
from jaxacs.simulation.saving import Saver
from jaxacs.simulation.scoring.indices.statistics import Span
from jaxacs.simulation.settings import Simulation
from jaxacs.simulation.tracing.conditions import Conditions, Silences
from jaxacs.simulation.tracing.jitter import jitter_recorders
from jaxacs.simulation.tracing.quantities import quantities_of
from jaxacs.simulation.tracing.wheels import wheel_speeds

STRETCHES = 200


class Trace(NamedTuple):
    """For each stretch of the flight, the `spans` of the quantities and whether each of the `conditions` arose.

    `jitter` has the error of each relative index at every instant of one excerpt.
    """

    metrics: Mapping[str, Any]
    status: Any
    spans: Mapping[str, Span]
    conditions: Mapping[str, Any]
    jitter: Mapping[str, Any]


def stretch_edges(simulation: Simulation) -> np.ndarray:
    """When each stretch begins, and the last ends."""
    samples = simulation.periods + 1
    return np.append(np.arange(0, samples, _length(simulation)), samples) * simulation.control_period


def trace_case(
    flight: Flight, seed: Any, excerpt: Any, draws: Mapping[str, Any], case: jax.Array, *, metrics: tuple[str, ...]
) -> Trace:
    """Fly it with an eye on `metrics`. The excerpts of jitter begin at the instant numbered `excerpt`."""
    save = functools.partial(_Tracer, metrics=metrics, excerpt=excerpt)
    outcome = fly(flight.drawn(draws, seed, case), save=save, only=metrics, reverse=False)
    return Trace(outcome.metrics, outcome.status, **outcome.columns)


class _Kept(NamedTuple):
    """The spans of this stretch so far, by how their quantities are found; and what lasts through the flight."""

    read: Mapping[str, Span]
    accumulated: Mapping[str, Any]
    conditions: Mapping[str, Span]
    silences: Silences
    excerpts: Mapping[str, Any]


class _Tracer(Saver):
    def __init__(self, loop: Loop, metrics: tuple[str, ...], excerpt: Any) -> None:
        super().__init__(loop)
        self.stretch, quantities = _length(loop.actual.simulation), quantities_of(loop.actual, metrics)
        quantities |= wheel_speeds(loop.actual)
        self._readings = {name: quantity.read for name, quantity in quantities.items() if quantity.read}
        self._accumulators = {
            name: quantity.accumulator for name, quantity in quantities.items() if quantity.accumulator
        }
        self._conditions, self._recorders = Conditions(loop.actual), jitter_recorders(loop.actual, metrics, excerpt)

    def start(self, first: LoopState) -> _Kept:
        kept = _Kept(
            dict.fromkeys(self._readings, Span()),
            {name: accumulator.start() for name, accumulator in self._accumulators.items()},
            dict.fromkeys(self._conditions.names, Span()),
            self._conditions.start(),
            {name: recorder.start() for name, recorder in self._recorders.items()},
        )
        return cast(kept, self.loop.dtype)

    def add(self, kept: _Kept, sample: Sample, totals: Mapping[str, Any]) -> tuple[_Kept, None]:
        def see(spans: Mapping[str, Span], now: Sample) -> dict[str, Span]:
            return {name: spans[name].including(read(now, totals)) for name, read in self._readings.items()}

        silences, holding = self._conditions.step(kept.silences, sample)
        after = _Kept(
            sample.peak(see, kept.read),
            {name: accumulator.add(kept.accumulated[name], sample) for name, accumulator in self._accumulators.items()},
            {
                name: span.including(jnp.asarray(holding[name], self.loop.dtype))
                for name, span in kept.conditions.items()
            },
            silences,
            {name: recorder.add(kept.excerpts[name], sample) for name, recorder in self._recorders.items()},
        )
        return cast(after, self.loop.dtype), None

    def end_stretch(self, kept: _Kept) -> tuple[_Kept, Any]:
        spans = {
            **kept.read,
            **{name: accumulator.finish(kept.accumulated[name]) for name, accumulator in self._accumulators.items()},
        }
        arisen = OrderedDict((name, kept.conditions[name].high) for name in self._conditions.names)
        return cast(_emptied(kept), self.loop.dtype), (spans, arisen)

    def finish(self, kept: _Kept, rows: None, stretches: Any) -> Mapping[str, Any]:
        spans, conditions = stretches
        jitter = {name: recorder.finish(kept.excerpts[name]) for name, recorder in self._recorders.items()}
        return {"spans": spans, "conditions": conditions, "jitter": jitter}


def _length(simulation: Simulation) -> int:
    return math.ceil((simulation.periods + 1) / STRETCHES)


def _emptied(watched: Any) -> Any:
    """With every span begun anew. All else, such as a window that is half full, carries on."""

    def is_span(node: Any) -> bool:
        return isinstance(node, Span)

    return jax.tree.map(lambda node: Span() if is_span(node) else node, watched, is_leaf=is_span)
