"""The `[monte_carlo]` table."""

from collections.abc import Mapping
from typing import Any, Literal

import jax

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.fields import setting, stored
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import Model

MAX_CASES = 100_000_000
MAX_SEED = 2**32 - 1
_DEFAULT_CASES = 1000


class MonteCarlo(Model):
    """A case depends on the seed and its own number alone."""

    cases: int = setting(
        f"How many cases each controller flies: {_DEFAULT_CASES}, or every row of `cases_from`, if not given.",
        default=None,
        min=1,
        max=MAX_CASES,
    )
    seed: int = setting("Picks the draws and the noise.", default=0, min=0, max=MAX_SEED)
    sampling: Literal["random", "sobol"] = setting(
        "Independent draws, or a scrambled Sobol sequence.", default="random"
    )
    cases_from: Mapping[str, Any] | None = stored(
        "A CSV file with a row of draws for each case, flown instead of the dispersions.",
        "draws",
        default=None,
        needs_scenario=True,
    )

    def __post_init__(self) -> None:
        if self.cases is None:
            object.__setattr__(self, "cases", self.rows or _DEFAULT_CASES)

    @property
    def rows(self) -> int | None:
        """How many cases `cases_from` holds."""
        return len(jax.tree.leaves(self.cases_from)[0]) if self.cases_from else None

    def check(self, scenario: AnyScenario) -> None:
        if self.rows is not None and self.cases > self.rows:
            remedy = "ask for no more than that, or leave `cases` out"
            raise InputError(f"found {self.cases:,}, but `cases_from` has only {self.rows:,} rows; {remedy}", "cases")
