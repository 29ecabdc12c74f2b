"""The type of what a model's hooks are handed, for editors and type checkers.

A scenario is made of models, so none of them can import its class when the program runs.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxacs.simulation.description import Description as AnyScenario
else:
    AnyScenario = Any

__all__ = ["AnyScenario"]
