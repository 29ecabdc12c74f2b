"""Turning a slip in a user's plugin into an error that gives its line and a remedy."""

import functools
import inspect
import sys
import traceback
from collections.abc import Callable, Iterable
from dataclasses import FrozenInstanceError
from types import FrameType, ModuleType
from typing import Any

import jax

from jaxacs.core.errors import InputError, RunError
from jaxacs.core.modelling.model import Model, walk
from jaxacs.files.contracts import CONTRACTS
from jaxacs.flight.controllers import Controller
from jaxacs.flight.modes import laws_of
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.run import fly
from jaxacs.simulation.scenario import Scenario

PLUGIN_PREFIX = "jaxacs_plugin_"
_TRACED = "the value is not known while the loop is traced"
_REMEDIES: dict[type[BaseException], str] = {
    jax.errors.TracerBoolConversionError: f"Python cannot branch here, since {_TRACED}; use jnp.where rather than if, "
    "& and | rather than `and` and `or`, and jaxacs.models' minimum and maximum rather than min and max",
    jax.errors.TracerArrayConversionError: f"NumPy cannot be used here, since {_TRACED}; use jax.numpy",
    jax.errors.TracerIntegerConversionError: f"a count or an index is needed, but {_TRACED}; declare it with `setting`",
    jax.errors.ConcretizationTypeError: f"a Python number is needed, but {_TRACED}; use jax.numpy, not math or float",
    FrozenInstanceError: "a model cannot be changed; keep what varies in the state that `init` and `step` return",
}


def hold_to_contracts(plugin: ModuleType) -> None:
    """Have each model in `plugin` check what its methods return. That costs nothing once the loop is compiled."""
    for cls in {cls for cls in vars(plugin).values() if isinstance(cls, type) and cls.__module__ == plugin.__name__}:
        for (family, name), contract in CONTRACTS.items():
            if issubclass(cls, family) and inspect.isfunction(method := vars(cls).get(name)):
                setattr(cls, name, _held_to(contract, method))


def slip_behind(error: BaseException) -> InputError | None:
    """What to tell the author, if `error` arose in a plugin's code or in something that it called."""
    frames = traceback.walk_tb(error.__traceback__)
    own = [(frame, line) for frame, line in frames if frame.f_globals.get("__name__", "").startswith(PLUGIN_PREFIX)]
    if not own:
        return None
    frame, line = own[-1]
    remedies = (remedy for kind, remedy in _REMEDIES.items() if isinstance(error, kind))
    message = next(remedies, f"{_headline(error)}; correct that line, or what it is given")
    return InputError(message, f"line {line}", frame.f_code.co_filename)


def rehearse_plugins(scenario: Scenario, controllers: Iterable[str]) -> None:
    """Trace each flight that has a plugin's model, so that a slip is found before anything is compiled or written."""
    for name in controllers:
        # A design may take minutes. Its slips are found when it flies.
        if any(type(law).design is not Controller.design for law in laws_of([scenario.controllers[name]])):
            continue
        flight = Flight.of(scenario, name)
        if theirs := [type(model) for _, model in walk(flight.actual) if _is_from_a_plugin(type(model))]:
            try:
                jax.eval_shape(functools.partial(fly, record=True), flight)
            except (InputError, RunError):
                raise
            except Exception as error:
                raise slip_behind(error) or _misfit(error, theirs) from error


def _misfit(error: Exception, classes: list[type[Model]]) -> InputError:
    names = " and ".join(dict.fromkeys(cls.__name__ for cls in classes))
    found = f"the loop cannot be flown with {names} ({_headline(error)})"
    remedy = "check what each method returns, and the columns that `metrics` names"
    return InputError(f"{found}; {remedy}", file=inspect.getfile(classes[0]))


def _held_to(contract: Callable[..., str], method: Callable[..., Any]) -> Callable[..., Any]:
    """`method`, refusing a wrong result at its `return` rather than somewhere in the loop."""

    @functools.wraps(method)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        result = method(*arguments, **keywords)
        # The loop passes arguments by position. Any other call is the plugin's own affair.
        if not keywords and (breach := contract(result, *arguments)):
            place = f"line {_line_of_return(method, arguments)}"
            raise InputError(f"{method.__qualname__} {breach}", place, inspect.unwrap(method).__code__.co_filename)
        return result

    return checked


def _line_of_return(method: Callable[..., Any], arguments: Iterable[Any]) -> int:
    """Found by calling it again, and watching."""
    code, profiler = inspect.unwrap(method).__code__, sys.getprofile()
    lines = [code.co_firstlineno]

    def watch(frame: FrameType, event: str, _: Any) -> None:
        if event == "return" and frame.f_code is code:
            lines.append(frame.f_lineno)

    sys.setprofile(watch)
    try:
        method(*arguments)
    finally:
        sys.setprofile(profiler)
    return lines[-1]


def _is_from_a_plugin(cls: type) -> bool:
    return cls.__module__.startswith(PLUGIN_PREFIX)


def _headline(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line[:300].rstrip('.')}"
