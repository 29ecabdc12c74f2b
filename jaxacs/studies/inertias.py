"""Inertias that stand for a study's dispersion, for a robust design to be held to."""

import itertools
from typing import Any

import jax
import numpy as np

from jaxacs.core.modelling.fields import Field
from jaxacs.core.modelling.forms import INERTIA, as_array
from jaxacs.engine.plugins import jit_with_plugins
from jaxacs.studies.distributions import Distribution, Subject
from jaxacs.studies.distributions.geometric import Inertia
from jaxacs.studies.study import Study

PATH = "spacecraft.inertia"
_DRAWS = 100
# Random tilts of the principal axes that are tried with each extreme of the moments.
_TILTS = 6


def sample_inertias(study: Study) -> list[np.ndarray]:
    """The possible ones among 100 seeded draws and an `inertia` dispersion's extremes; or a table's first rows."""
    if study.monte_carlo.rows:
        drawn = (study.monte_carlo.cases_from or {}).get(PATH, [])[: 10 * _DRAWS]
    elif PATH in study.dispersions:
        distribution, subject, rng = study.dispersions[PATH], study.subject(PATH), np.random.default_rng(0)
        points = rng.random((_DRAWS, distribution.dimension(subject)))
        if isinstance(distribution, Inertia):
            tilts = [(0, 0, 0), *((*rng.random(2), 1) for _ in range(_TILTS if distribution.axes else 0))]
            moments = itertools.product((0, 0.5, 1), repeat=3)
            points = np.vstack([points, [(*each, *tilt) for each in moments for tilt in tilts]])
        drawn = _draw(distribution, points, subject.nominal, field=subject.field)
    else:
        return []
    on_host = jax.tree.map(np.asarray, study)
    vehicles = (on_host.spacecraft.replaced("inertia", INERTIA.hold(inertia)) for inertia in np.asarray(drawn))
    return [
        as_array(vehicle.inertia)
        for vehicle in vehicles
        if vehicle.is_admissible(on_host) and on_host.replaced("spacecraft", vehicle).is_admissible(on_host)
    ]


@jit_with_plugins
def _draw(distribution: Distribution, points: Any, nominal: Any, *, field: Field) -> jax.Array:
    return jax.vmap(lambda point: distribution.draw(point, Subject(nominal, field)))(points)
