"""The steps of the Markov chains. Each is reversible under the plain distribution of cases, so a chain stays true to
that distribution above a bar by refusing the steps that fall below it."""

from __future__ import annotations

import numpy as np

from jaxacs.studies.rare.problem import Points, ReliabilityProblem

# The share of accepted proposals that the sizes of the steps are adjusted towards.
_ACCEPTANCE = 0.4
# The measured share is smoothed as if this many more trials had been accepted at that rate.
_PRIOR_TRIALS = 4
# Added to each kind's share of the proposals, so that no kind dies out.
_LEAST_SHARE = 0.08
# The share of a kind's past gain that is kept at each update.
_MEMORY = 0.8
_LEAST_SIZE = 2.0**-60


def _drift(points: Points, size: float, rng: np.random.Generator) -> Points:
    """All the dispersions move a little, by the adaptive conditional sampling of Papaioannou, Betz, Zwirglmaier and
    Straub, "MCMC algorithms for Subset Simulation".

    One size serves every coordinate. Sizes fitted to the seeds' spread make the estimate too low: seeds that happen
    to lie close take short steps, and so lie closer still.
    """
    jolts = rng.standard_normal(points.normals.shape)
    return points._replace(normals=np.sqrt(1 - size**2) * points.normals + size * jolts)


def _redraw(points: Points, size: float, rng: np.random.Generator) -> Points:
    """Some rows of the noise's table get new keys. It serves where many draws add up to a failure."""
    count, rows = points.noise.shape[:2]
    picked = rng.random((count, rows)) < size - 1 / rows
    picked[np.arange(count), rng.integers(rows, size=count)] = True
    noise = points.noise.copy()
    noise[picked] = rng.integers(2**32, size=noise[picked].shape, dtype=np.uint32)
    return points._replace(noise=noise)


def _nudge(points: Points, size: float, rng: np.random.Generator) -> Points:
    """Every row's shift changes a little. It serves where a few draws must lie far out in their tails."""
    keys, high, low = np.moveaxis(points.noise.astype(np.uint64), -1, 0)
    reach = int(size * 2**62)
    shifts = (high << 32 | low) + rng.integers(-reach, reach, keys.shape, endpoint=True).astype(np.uint64)
    return points._replace(noise=np.stack([keys, shifts >> 32, shifts], axis=-1).astype(np.uint32))


_FIRST_SIZES = {_drift: 0.8, _redraw: 0.3, _nudge: 0.003}


class Moves:
    """Keeps each kind of step at a size that is often accepted, and favours the kinds that change the response most."""

    def __init__(self, problem: ReliabilityProblem) -> None:
        self._kinds = []
        if problem.dimension:
            self._kinds.append(_drift)
        if problem.noisy:
            self._kinds += [_redraw, _nudge]
        self._sizes = np.array([_FIRST_SIZES[kind] for kind in self._kinds])
        self._gains = np.full(len(self._kinds), 1e-9)
        self._begun, self._picks = self._sizes.copy(), np.zeros(0, int)

    def begin_level(self) -> None:
        """The steps shrink by as much as in the level before: a nudge may have to shrink tenfold in each."""
        self._sizes, self._begun = self._sizes * np.clip(self._sizes / self._begun, 0.1, 1), self._sizes

    def propose(self, points: Points, rng: np.random.Generator) -> Points:
        if len(self._kinds) == 1:
            self._picks = np.zeros(len(points.normals), int)
            return self._kinds[0](points, self._sizes[0], rng)
        shares = self._gains / self._gains.sum() + _LEAST_SHARE
        self._picks = rng.choice(len(shares), len(points.normals), p=shares / shares.sum())
        normals, noise = np.empty_like(points.normals), np.empty_like(points.noise)
        for number, kind in enumerate(self._kinds):
            own = self._picks == number
            moving = Points(points.normals[own], points.noise[own])
            normals[own], noise[own] = kind(moving, self._sizes[number], rng)
        return Points(normals, noise)

    def learn(self, accepted: np.ndarray, leaps: np.ndarray) -> None:
        """From the last proposals: which were accepted, and how far each took its chain in rank."""
        for number in np.unique(self._picks):
            own = self._picks == number
            # A step that is too long is accepted in inverse proportion to its size.
            rate = (accepted[own].sum() + _PRIOR_TRIALS * _ACCEPTANCE) / (own.sum() + _PRIOR_TRIALS)
            self._sizes[number] = np.clip(self._sizes[number] * rate / _ACCEPTANCE, _LEAST_SIZE, 1)
            self._gains[number] = _MEMORY * self._gains[number] + np.mean(leaps[own] ** 2) + 1e-9
