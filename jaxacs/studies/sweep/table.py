"""The `[sweep]` table."""

import math
from collections.abc import Mapping
from typing import Any, Literal

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.as_written import as_written
from jaxacs.core.modelling.fields import setting
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import Model

MAX_DESIGNS = 10_000
_USUAL_COUNT = 10


class Swept(Model):
    """The values that one path takes: those that are listed, or a range. A bare list stands for `values`.

    Each is written as the scenario would have it at that path, with its unit.
    """

    values: Any = as_written("A list of numbers, arrays, names, settings or whole tables.")
    low: Any = as_written("Instead of those: the first number of a range.")
    high: Any = as_written("Its last.")
    count: int | None = setting(f"How many values the range has; {_USUAL_COUNT}, if not given.", default=None, min=2)
    scale: Literal["linear", "log"] = setting("Equal steps, or equal ratios.", default="linear")

    @property
    def size(self) -> int:
        return (self.count or _USUAL_COUNT) if self.values is None else len(self.values)

    def check(self, scenario: AnyScenario) -> None:
        given = [name for name in ("values", "low", "high", "count") if getattr(self, name) is not None]
        if given not in (["values"], ["low", "high"], ["low", "high", "count"]):
            remedy = "give a list of values, or a range such as { low = 1, high = 4, count = 7 }"
            raise InputError(f"found {' and '.join(given) or 'no values'}; {remedy}")
        if self.values is not None and not (isinstance(self.values, tuple) and self.values):
            raise InputError("found no list of values; give one or more, as in [1, 2, 4]")


def require_sane_size(table: Mapping[str, Swept]) -> None:
    sizes = [swept.size for swept in table.values()]
    if (designs := math.prod(sizes)) > MAX_DESIGNS:
        product = f"{' × '.join(f'{size:,}' for size in sizes)} = " if len(sizes) > 1 else ""
        remedy = "sweep fewer paths or fewer values, or size one path with --least"
        raise InputError(f"found {product}{designs:,} designs, and the limit is {MAX_DESIGNS:,}; {remedy}", "sweep")
