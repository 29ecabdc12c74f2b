"""Distributions, each a differentiable map from the unit cube, shared by every way of choosing cases."""

from __future__ import annotations

import abc
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri

from jaxacs.core.errors import InputError, located
from jaxacs.core.fields import INHERITED, Bounds, Field, Number, Pick, number
from jaxacs.core.forms import ANY_SHAPE, DIRECTION, INERTIA, LIST, PER_AXIS, QUATERNION, Choice, Form
from jaxacs.core.model import Model, require_order
from jaxacs.core.numerics import Scalar
from jaxacs.core.rotations import Quaternion
from jaxacs.core.vectors import Vec3

_OPTIONS = Form("a list of values", ((None,), (None, None), (None, None, None)))
_FARTHEST_TAIL = 6


class Subject(NamedTuple):
    """The value that a distribution draws: its nominal array, None if it has none, and its declaration."""

    nominal: Any
    field: Field

    @property
    def form(self) -> Form | None:
        return self.field.form if isinstance(self.field, Number) else None

    @property
    def bounds(self) -> Bounds:
        return self.field.bounds if isinstance(self.field, Number) else Bounds()

    def require_form(self, what: str, *forms: Form) -> None:
        if self.form not in forms:
            raise InputError(f"this type draws {what}, which this path is not; try uniform, normal or relative", "type")

    def require_nominal(self) -> None:
        if self.nominal is None:
            raise InputError("this draws about the nominal value, but the scenario gives none; give one there")


class Distribution(Model):
    @abc.abstractmethod
    def dimension(self, subject: Subject) -> int:
        """How many coordinates of the unit cube one draw takes."""

    @abc.abstractmethod
    def draw(self, unit: jax.Array, subject: Subject) -> Any:
        """The value for a point of the open unit cube."""

    @abc.abstractmethod
    def check_subject(self, subject: Subject) -> None:
        """Refuse a subject that this distribution cannot draw."""

    @property
    def unbounded(self) -> tuple[bool, bool]:
        """Whether it has no bound of its own below, and above."""
        return False, False


class Elementwise(Distribution):
    """Draws each element of an array on its own. An inertia matrix is mirrored, to stay symmetric."""

    @abc.abstractmethod
    def quantile(self, unit: jax.Array, subject: Subject) -> jax.Array: ...

    def shape(self, subject: Subject) -> tuple[int, ...]:
        own = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(self)))
        return own or (np.shape(subject.nominal) if subject.nominal is not None else ())

    def dimension(self, subject: Subject) -> int:
        return math.prod(self.shape(subject))

    def draw(self, unit: jax.Array, subject: Subject) -> jax.Array:
        value = self.quantile(unit.reshape(self.shape(subject)), subject)
        return jnp.triu(value) + jnp.triu(value, 1).T if subject.form is INERTIA and value.ndim == 2 else value

    def check_subject(self, subject: Subject) -> None:
        if subject.form is None:
            raise InputError('this path holds a name; use type = "choice"', "type")
        if len({np.shape(leaf) for leaf in jax.tree.leaves(self)} - {()}) > 1:
            raise InputError("found arrays of different shapes; give each the shape of the value, or one number")
        subject.form.require_shape(shape := self.shape(subject))
        if subject.form is LIST and subject.nominal is not None and shape != np.shape(subject.nominal):
            found = f"found {shape[0]} values where the scenario has {len(subject.nominal)}"
            raise InputError(f"{found}; give as many, or single numbers")
        if subject.form is PER_AXIS and subject.nominal is None and not shape:
            raise InputError(
                "the scenario gives no value here, so it is unclear whether the axes share one draw; "
                "give three numbers, as in mean = [0, 0, 0], for a draw on each"
            )

    def require_fitting_nominal(self, subject: Subject) -> None:
        subject.require_nominal()
        if np.shape(subject.nominal) not in ((), self.shape(subject)):
            raise InputError(
                f"give single numbers, or arrays of the nominal value's shape, {np.shape(subject.nominal)}"
            )


def _limit(doc: str, **options: Any) -> Any:
    return number(doc, INHERITED, ANY_SHAPE, **options)


class Uniform(Elementwise):
    """Uniform between two bounds."""

    type = "uniform"
    low: jax.Array = _limit("The least value.")
    high: jax.Array = _limit("The greatest value.")

    def check_subject(self, subject: Subject) -> None:
        super().check_subject(subject)
        require_order(self, "low", "high")
        for name in ("low", "high"):
            with located(name):
                subject.bounds.check(getattr(self, name))

    def quantile(self, unit: jax.Array, subject: Subject) -> jax.Array:
        return self.low + (self.high - self.low) * unit


class LogUniform(Uniform):
    """Uniform in the logarithm: every decade between two bounds is as likely as any other."""

    type = "log_uniform"
    low: jax.Array = _limit("The least value.", above=0)
    high: jax.Array = _limit("The greatest value.", above=0)

    def quantile(self, unit: jax.Array, subject: Subject) -> jax.Array:
        return self.low * (self.high / self.low) ** unit


class Normal(Elementwise):
    """Normal, truncated to `low` and `high` and to what the value may be. Truncation piles nothing on a bound."""

    type = "normal"
    mean: jax.Array | None = _limit("The mean before truncation; the nominal value, if not given.", default=None)
    std: jax.Array = _limit("The standard deviation before truncation.", min=0)
    low: jax.Array | None = _limit("The least value.", default=None)
    high: jax.Array | None = _limit("The greatest value.", default=None)

    def check_subject(self, subject: Subject) -> None:
        super().check_subject(subject)
        if self.mean is None:
            self.require_fitting_nominal(subject)
        require_order(self, "low", "high")
        mean, (low, high) = self._centre(subject), self._interval(subject, np)
        if np.any((np.maximum(low - mean, mean - high) > _FARTHEST_TAIL * self.std) | (low > high)):
            found = f"found {np.asarray(mean).tolist()}, but draws must lie in [{low.tolist()}, {high.tolist()}]"
            raise InputError(f"{found}; bring the mean within {_FARTHEST_TAIL} std of that range", "mean")

    def quantile(self, unit: jax.Array, subject: Subject) -> jax.Array:
        return _truncated_normal(unit, self._centre(subject), self.std, *self._interval(subject, jnp))

    @property
    def unbounded(self) -> tuple[bool, bool]:
        return self.low is None, self.high is None

    def _centre(self, subject: Subject) -> Any:
        return subject.nominal if self.mean is None else self.mean

    def _interval(self, subject: Subject, xp: Any) -> tuple[Any, Any]:
        low, high = subject.bounds.interval
        return xp.maximum(low, low if self.low is None else self.low), xp.minimum(
            high, high if self.high is None else self.high
        )


class Relative(Elementwise):
    """Uniform within ± a percentage of the nominal value, truncated to what the value may be."""

    type = "relative"
    percent: jax.Array = number("The half-width: 10 means ±10 %.", "percent", ANY_SHAPE, min=0)

    def check_subject(self, subject: Subject) -> None:
        super().check_subject(subject)
        self.require_fitting_nominal(subject)
        if not np.any(subject.nominal):
            raise InputError("the nominal value is zero, so no share of it varies; use uniform or normal", "type")

    def quantile(self, unit: jax.Array, subject: Subject) -> jax.Array:
        spread = abs(subject.nominal) * self.percent / 100
        low, high = (jnp.clip(subject.nominal + side * spread, *subject.bounds.interval) for side in (-1, 1))
        return low + (high - low) * unit


class RelativeNormal(Relative):
    """Normal about the nominal value, truncated to what the value may be."""

    type = "relative_normal"
    percent: jax.Array = number("The standard deviation, in percent of nominal.", "percent", ANY_SHAPE, min=0)

    @property
    def unbounded(self) -> tuple[bool, bool]:
        return True, True

    def quantile(self, unit: jax.Array, subject: Subject) -> jax.Array:
        spread = abs(subject.nominal) * self.percent / 100
        return _truncated_normal(unit, subject.nominal, spread, *subject.bounds.interval)


class OneOf(Distribution):
    """One of the listed values: names, numbers or arrays."""

    type = "choice"
    values: Any = Number(doc="What it can be.", unit=INHERITED, form=_OPTIONS, bounds=Bounds(), family=Choice).declare()
    weights: jax.Array | None = number("Their relative odds; equal, if not given.", "", LIST, default=None, above=0)

    @property
    def count(self) -> int:
        return len(self.values.options if isinstance(self.values, Choice) else self.values)

    @property
    def midpoints(self) -> np.ndarray:
        """For each value, a coordinate that draws it."""
        odds = np.ones(self.count) if self.weights is None else np.asarray(self.weights)
        return (np.cumsum(odds) - odds / 2) / odds.sum()

    def check_subject(self, subject: Subject) -> None:
        if not self.count:
            raise InputError("found an empty list; give at least one value", "values")
        if self.weights is not None and len(self.weights) != self.count:
            raise InputError(f"found {len(self.weights)} weights for {self.count} values; give one each", "weights")
        with located("values"):
            for value in () if isinstance(subject.field, Pick) else self.values:
                subject.field.check(value)

    def dimension(self, subject: Subject) -> int:
        return 1

    def draw(self, unit: jax.Array, subject: Subject) -> Any:
        edges = jnp.cumsum(jnp.ones(self.count) if self.weights is None else self.weights)
        index = jnp.sum(unit[0] * edges[-1] > edges[:-1], dtype=jnp.int32)
        if not isinstance(self.values, Choice):
            return jnp.asarray(self.values)[index]
        names = tuple(dict.fromkeys(self.values.options))
        return Choice(names, jnp.asarray([names.index(name) for name in self.values.options], jnp.int32)[index])


class Inertia(Distribution):
    """Scales each principal moment on its own, and tilts the principal axes together."""

    type = "inertia"
    moments: Scalar = number("The half-width of the uniform scaling: 0.2 means ±20 %.", default=0, min=0, below=1)
    axes: Scalar = number(
        "The greatest tilt, uniform in angle about a random axis.", "rad", default=0, min=0, max=math.pi
    )

    def check_subject(self, subject: Subject) -> None:
        subject.require_form("an inertia", INERTIA)

    def dimension(self, subject: Subject) -> int:
        return 6

    def draw(self, unit: jax.Array, subject: Subject) -> jax.Array:
        moments, axes = jnp.linalg.eigh(subject.nominal)
        tilted = (
            Quaternion.from_axis_angle(_direction(unit[3], unit[4]), self.axes * unit[5]).to_matrix().to_array() @ axes
        )
        return tilted @ jnp.diag(moments * (1 + self.moments * (2 * unit[:3] - 1))) @ tilted.T


class UniformRotation(Distribution):
    """Every attitude equally likely, by Shoemake's method."""

    type = "uniform_rotation"

    def check_subject(self, subject: Subject) -> None:
        subject.require_form("a quaternion", QUATERNION)

    def dimension(self, subject: Subject) -> int:
        return 3

    def draw(self, unit: jax.Array, subject: Subject) -> jax.Array:
        radii, angles = jnp.sqrt(jnp.stack([unit[0], 1 - unit[0]])), 2 * jnp.pi * unit[1:]
        return jnp.concatenate([radii * jnp.cos(angles), radii * jnp.sin(angles)])


class Tilt(Distribution):
    """Turns the nominal attitude about a random axis, or a nominal direction to a random side, by a uniform angle."""

    type = "tilt"
    angle: Scalar = number("The greatest angle.", "rad", min=0, max=math.pi)
    min_angle: Scalar = number("The least angle.", "rad", default=0, min=0)
    about: Quaternion | None = number("The attitude to turn, if not the nominal one.", "", QUATERNION, default=None)

    def check_subject(self, subject: Subject) -> None:
        subject.require_form("a direction or a quaternion", DIRECTION, QUATERNION)
        if self.about is None:
            subject.require_nominal()
        elif subject.form is not QUATERNION:
            raise InputError("this is an attitude, but the path holds a direction; remove it", "about")
        require_order(self, "min_angle", "angle")

    def dimension(self, subject: Subject) -> int:
        return 3

    def draw(self, unit: jax.Array, subject: Subject) -> jax.Array:
        axis, angle = _direction(unit[1], unit[2]), self.min_angle + (self.angle - self.min_angle) * unit[0]
        if subject.form is QUATERNION:
            centre = Quaternion.from_wxyz(subject.nominal) if self.about is None else self.about
            return (centre @ Quaternion.from_axis_angle(axis, angle)).to_wxyz()
        direction = Vec3.from_array(subject.nominal)
        return Quaternion.from_axis_angle(axis.cross(direction).normalised(), angle).to_reference(direction).to_array()


def _direction(height: jax.Array, turn: jax.Array) -> Vec3:
    """Uniform on the sphere."""
    radius = 2 * jnp.sqrt(height * (1 - height))
    return Vec3(radius * jnp.cos(2 * jnp.pi * turn), radius * jnp.sin(2 * jnp.pi * turn), 2 * height - 1)


def _truncated_normal(unit: jax.Array, mean: Any, std: Any, low: Any, high: Any) -> jax.Array:
    scale = jnp.where(std > 0, std, 1)
    first, last = ndtr((low - mean) / scale), ndtr((high - mean) / scale)
    inside = jnp.finfo(unit.dtype).epsneg
    return jnp.clip(mean + std * ndtri(jnp.clip(first + (last - first) * unit, inside, 1 - inside)), low, high)
