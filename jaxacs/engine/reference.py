"""JAX's own evaluation of a program's first few periods, against which a kernel with a plugin is checked.

It goes one operation at a time, so that XLA compiles no loop: for a large gradient, that would take minutes.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxacs.core.jaxprs import Computation, Equation, Variable
from jaxacs.engine.agreement import OTHER_ROUNDING, first_difference
from jaxacs.engine.compiler.graph import Unsupported
from jaxacs.engine.compiler.host import on_the_cpu
from jaxacs.engine.compiler.work import equations_run, turns_of

_FEWEST_TURNS, _MOST_TURNS = 2, 8
_MOST_EQUATIONS = 100_000  # some two seconds

Fly = Callable[[Sequence[np.ndarray], int], Sequence[np.ndarray]]
"""From the inputs of one case and a limit on the turns of its long scans, to its outputs."""


def check_against_jax(computation: Computation, inputs: Sequence[np.ndarray], fly: Fly, results: Any) -> None:
    """Raises `Unsupported`, with the name of the first output that differs by more than rounding explains."""
    affordable = (n for n in range(_MOST_TURNS, _FEWEST_TURNS, -1) if equations_run(computation, n) <= _MOST_EQUATIONS)
    turns = next(affordable, _FEWEST_TURNS)

    def by_jax(given: Sequence[np.ndarray]) -> list[np.ndarray]:
        with on_the_cpu(), jax.debug_nans(False), jax.debug_infs(False):
            return [np.asarray(value) for value in evaluate(computation, given, turns)]

    if difference := first_difference(lambda given: fly(given, turns), by_jax, inputs, results, OTHER_ROUNDING):
        found = "{} is {:.9g}, where JAX gives {:.9g}".format(*difference)
        raise Unsupported(f"its code for a plugin fails the check of a few periods: {found}")


def evaluate(computation: Computation, inputs: Sequence[Any], turn_limit: int | None = None) -> list[Any]:
    """Its outputs, if no long scan runs more often than the limit. The rows that it does not reach are zero."""
    values: dict[Variable, Any] = {v: np.asarray(value, v.dtype) for v, value in computation.constants.items()}
    values.update(zip(computation.inputs, inputs, strict=True))
    for equation in computation.equations:
        results = _results(equation, [values[variable] for variable in equation.inputs], turn_limit)
        values.update(zip(equation.outputs, results, strict=True))
    return [values[variable] for variable in computation.outputs]


def _results(equation: Equation, inputs: list[Any], limit: int | None) -> list[Any]:
    parameters = equation.parameters
    match equation.name:
        case "call":
            return evaluate(parameters["jaxpr"], inputs, limit)
        case "cond":
            return evaluate(parameters["branches"][int(inputs[0])], inputs[1:], limit)
        case "scan":
            return _scan(equation, inputs, limit)
        case "while":
            tested, last = parameters["cond_nconsts"], parameters["cond_nconsts"] + parameters["body_nconsts"]
            carry = inputs[last:]
            while evaluate(parameters["cond_jaxpr"], [*inputs[:tested], *carry], limit)[0]:
                carry = evaluate(parameters["body_jaxpr"], [*inputs[tested:last], *carry], limit)
            return carry
        case "custom_linear_solve":
            before, own, after = parameters["lengths"]
            fixed, right_side = inputs[before : before + own], inputs[before + own + after :]
            return evaluate(parameters["jaxpr"], [*fixed, *right_side], limit)
        case _:
            return equation.evaluated(*inputs)


def _scan(equation: Equation, inputs: list[Any], limit: int | None) -> list[Any]:
    body, length, fixed, carried = (equation.parameters[key] for key in ("jaxpr", "length", "num_consts", "num_carry"))
    carry, series = inputs[fixed : fixed + carried], [np.asarray(x) for x in inputs[fixed + carried :]]
    records = [np.zeros(variable.shape, variable.dtype) for variable in equation.outputs[carried:]]
    rows = range(turns_of(body, length, limit))
    for row in reversed(rows) if equation.parameters["reverse"] else rows:
        results = evaluate(body, [*inputs[:fixed], *carry, *(x[row] for x in series)], limit)
        carry = results[:carried]
        for record, entry in zip(records, results[carried:], strict=True):
            record[row] = entry
    return [*carry, *records]
