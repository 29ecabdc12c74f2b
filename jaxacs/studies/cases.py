"""The campaign's cases by their numbers, in any order, where JAX may be tracing those numbers or the scenario's."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxacs.core.errors import InputError, shown
from jaxacs.core.numerics import is_concrete, straight_through
from jaxacs.engine import Engine
from jaxacs.engine.transformed import over_cases, refused_where
from jaxacs.studies.optimisation.problem import FIRST_TRAINING_CASE
from jaxacs.studies.sampling import (
    NO_VEHICLE,
    SOBOL_BITS,
    SobolTable,
    draw_case,
    for_drawing,
    point_of_attempt,
    values_at,
)
from jaxacs.studies.study import Study

CaseNumbers: TypeAlias = ArrayLike | Sequence[int]


class Cases(NamedTuple):
    """All that decides a case's draws. The campaign's seed is a number here, so that it costs no compilation."""

    study: Study
    seed: Any
    sobol: SobolTable | None
    listed: Mapping[str, Any] | None

    @staticmethod
    def of(study: Study) -> Cases:
        settings = study.monte_carlo
        is_sobol = settings.sampling == "sobol" and study.dispersions and not settings.cases_from
        sobol = SobolTable.of(study) if is_sobol else None
        return Cases(for_drawing(study), np.uint32(settings.seed), sobol, settings.cases_from)

    @property
    def limit(self) -> int:
        """Each case's number is below this."""
        if self.listed:
            return len(jax.tree.leaves(self.listed)[0])
        return 2**SOBOL_BITS if self.sobol else 2**32

    @property
    def for_training(self) -> range:
        """Beyond those of any campaign, which thus judges a policy on cases that it has not seen; or a file's rows."""
        return range(0 if self.listed else FIRST_TRAINING_CASE, min(self.limit, 2**31 - 1))

    def checked(self, numbers: CaseNumbers, path: str = "cases") -> Any:
        """As an array of 32-bit words, once they are known to be the numbers of cases. A random key picks one."""
        if jnp.issubdtype(getattr(numbers, "dtype", int), jax.dtypes.prng_key):
            return self._picked(jnp.asarray(numbers))
        array = np.asarray(numbers) if is_concrete(numbers) else jnp.asarray(numbers)
        if not array.size or array.dtype.kind not in "iu":
            found = shown(numbers) if is_concrete(numbers) else f"an array of {array.dtype}"
            raise InputError(f"found {found}; give whole numbers, counted from 0, as in jnp.arange(64)", path)
        last = min(self.limit - 1, np.iinfo(array.dtype).max)
        message = f"found a number that no case has; give numbers from 0 to {self.limit - 1:,}"
        return refused_where((array < 0) | (array > array.dtype.type(last)), array, message, path).astype(np.uint32)

    def _picked(self, keys: jax.Array) -> jax.Array:
        among = self.for_training
        numbers = jax.vmap(lambda key: jax.random.randint(key, (), among.start, among.stop))(keys.ravel())
        return numbers.reshape(keys.shape).astype(np.uint32)

    def drawn(self, numbers: Any, engine: Engine) -> Mapping[str, Any]:
        """The draws of cases that have been `checked`, with a row for each."""
        if not (self.listed or self.study.dispersions):
            return OrderedDict()
        draws, is_possible = over_cases(engine.aside(), Cases.draw, (self,), (numbers,))
        return refused_where(~is_possible, draws, f"a case {NO_VEHICLE}", "dispersions")

    def draw(self, number: Any) -> tuple[Mapping[str, Any], Any]:
        """One case's draws, and whether they are possible. One that lies about a nominal value has a slope by that."""
        # The XLA of JAX 0.11 can take many minutes to compile the generator for numbers that it knows.
        study, (seed, number) = self.study, jax.lax.optimization_barrier((self.seed, number))
        if self.listed or not study.dispersions:
            return jax.tree.map(lambda rows: jnp.asarray(rows)[number], self.listed or OrderedDict()), True
        start = self.sobol and self.sobol.point(study, number)
        # Reverse mode cannot pass through the search for a possible vehicle, so it is given the last attempt alone.
        draws, is_possible, attempt = draw_case(jax.lax.stop_gradient(study), seed, number, start)
        smooth = values_at(study, point_of_attempt(study, seed, number, start, attempt))
        return jax.tree.map(_with_slope_of, draws, smooth), is_possible


def looks_like_old_keys(value: Any) -> bool:
    """Those of `jax.random.PRNGKey` are plain pairs of words."""
    return getattr(value, "dtype", None) == np.uint32 and value.shape[-1:] == (2,)


def _with_slope_of(value: jax.Array, smooth: jax.Array) -> Any:
    return straight_through(value, smooth) if jnp.issubdtype(value.dtype, jnp.floating) else value
