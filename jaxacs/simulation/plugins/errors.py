"""Turning a mistake in a user's plugin into an error that gives its line and a remedy."""

import functools
import inspect
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import FrozenInstanceError
from types import FrameType

import jax

from jaxacs.core.errors import InputError, RunError
from jaxacs.core.modelling.model import Model, walk
from jaxacs.core.numerics import is_concrete
from jaxacs.flight.modes import needs_design
from jaxacs.flight.own_networks.in_memory import call_users_network
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.plugins.contracts import plugin_classes
from jaxacs.simulation.run import fly
from jaxacs.simulation.saving import EveryColumn
from jaxacs.simulation.scenario import Scenario

PLUGIN_PREFIX = "jaxacs_plugin_"
_LIBRARIES = ("equinox", "flax", "haiku", "jax", "jaxacs", "jaxlib", "jaxtyping", "numpy")
_TRACED = "the value is not known while the loop is traced"
_REMEDIES: dict[type[BaseException], str] = {
    jax.errors.TracerBoolConversionError: f"Python cannot branch here, since {_TRACED}; use jnp.where rather than if, "
    "& and | rather than `and` and `or`, and jaxacs.models' minimum and maximum rather than min and max",
    jax.errors.TracerArrayConversionError: f"NumPy cannot be used here, since {_TRACED}; use jax.numpy",
    jax.errors.TracerIntegerConversionError: f"a count or an index is needed, but {_TRACED}; declare it with `setting`",
    jax.errors.ConcretizationTypeError: f"a Python number is needed, but {_TRACED}; use jax.numpy, not math or float",
    FrozenInstanceError: "a model cannot be changed; keep what varies in the state that `init` and `step` return",
}


@contextmanager
def plugin_errors(scenario: Scenario | None = None) -> Iterator[None]:
    """Raise an `InputError` in place of any error that a plugin causes, in its own code or in the scenario's loop."""
    if not isinstance(scenario, Scenario | None):
        raise InputError(f"found a {type(scenario).__name__}; give what `jaxacs.load` returns", "scenario")
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        if mistake := plugin_error_behind(error):
            raise mistake from error
        if scenario is not None and is_concrete(scenario):
            trace_plugins(scenario, scenario.controllers)
        raise


def plugin_error_behind(error: BaseException) -> InputError | None:
    """What to tell the author, if `error` arose in a plugin's code or in something that it called."""
    frames = list(traceback.walk_tb(error.__traceback__))
    codes = [frame.f_code for frame, _ in frames]
    if call_users_network.__code__ in codes:
        return _mistake_in_network(error, frames[codes.index(call_users_network.__code__) + 1 :])
    files = {frame.f_code.co_filename for frame, _ in frames if _is_a_plugins(frame)}
    own = [(frame, line) for frame, line in frames if frame.f_code.co_filename in files]
    return _mistake_at(error, *own[-1]) if own else None


def _mistake_in_network(error: BaseException, frames: list[tuple[FrameType, int]]) -> InputError:
    """At the last line of the user's own. With none, the network takes other arguments than it is given."""
    own = [(frame, line) for frame, line in frames if _package_of(frame) not in (*_LIBRARIES, *sys.stdlib_module_names)]
    if own:
        return _mistake_at(error, *own[-1])
    return InputError(
        f"the network cannot be called as a controller ({_headline(error)}); it is given any state, an Observation, "
        "and as an approximator the torque. Wrap one that takes an array, as in `lambda o: mlp(o.to_array())`"
    )


def _package_of(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "").partition(".")[0]


def _mistake_at(error: BaseException, frame: FrameType, line: int) -> InputError:
    remedies = (remedy for kind, remedy in _REMEDIES.items() if isinstance(error, kind))
    message = next(remedies, f"{_headline(error)}; correct that line, or what it is given")
    return InputError(message, f"line {line}", frame.f_code.co_filename)


def trace_plugins(scenario: Scenario, controllers: Iterable[str]) -> None:
    """Trace each flight that has a plugin's model, to find a mistake before anything is compiled or written."""
    for name in controllers:
        # A design may take minutes. Its mistakes are found when it flies.
        if needs_design(scenario.controllers[name]):
            continue
        flight = Flight.of(scenario, name)
        if theirs := [type(model) for _, model in walk(flight.actual) if plugin_classes(model)]:
            try:
                jax.eval_shape(functools.partial(fly, save=EveryColumn), flight)
            except (InputError, RunError):
                raise
            except Exception as error:
                raise plugin_error_behind(error) or _misfit(error, theirs) from error


def _misfit(error: Exception, classes: list[type[Model]]) -> InputError:
    names = " and ".join(dict.fromkeys(cls.__name__ for cls in classes))
    found = f"the loop cannot be flown with {names} ({_headline(error)})"
    remedy = "check what each method returns, and the columns that `metrics` names"
    return InputError(f"{found}; {remedy}", file=inspect.getfile(classes[0]))


def _is_a_plugins(frame: FrameType) -> bool:
    """Whether it lies in a file that was given to --plugin, or in a method of a user's model."""
    module, owner = frame.f_globals.get("__name__", ""), frame.f_locals.get("self")
    classes = plugin_classes(owner) if isinstance(owner, Model) else ()
    return module.startswith(PLUGIN_PREFIX) or any(cls.__module__ == module for cls in classes)


def _headline(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line[:300].rstrip('.')}"
