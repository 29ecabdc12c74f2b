"""The least commands that give a torque when some of them cannot be negative.

They are u_i = d_i·λ, or zero for a one-sided actuator where that is negative, with d_i the torque of a unit
command. Given which actuators are in use, λ solves a 3×3 system; principal pivoting finds which those are.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.numerics import Scalar, total

_BLOCK_PIVOTS = 6
_PIVOTS_PER_ACTUATOR = 4


def least_commands(effects: Sequence[Vec3], one_sided: Sequence[bool], torque: Vec3) -> list[Scalar]:
    """Of the commands whose torque is nearest to `torque`, those with the least sum of squares."""
    in_use = [True] * len(effects)
    if any(one_sided):
        # The set in use is constant about almost every demand, so the search needs no derivative.
        in_use = _pivot(*jax.lax.stop_gradient((effects, torque)), one_sided)
    shares = _shares(effects, torque, in_use)
    return [
        jnp.where(used & (share >= 0), share, 0) if limited else share
        for share, used, limited in zip(shares, in_use, one_sided, strict=True)
    ]


def _pivot(effects: Sequence[Vec3], torque: Vec3, one_sided: Sequence[bool]) -> list[Any]:
    """Swap every misplaced actuator at once, which is quick; then only the first, which cannot cycle (Murty)."""
    size = _size(effects)
    slack = 10 * _softness(size) * torque.norm() / jnp.sqrt(size)

    def improve(search: tuple[list[Any], Any, Any]) -> tuple[list[Any], Any, Any]:
        in_use, count, _ = search
        updated, swapped = [], jnp.asarray(False)
        for share, used, limited in zip(_shares(effects, torque, in_use), in_use, one_sided, strict=True):
            swap = limited & jnp.where(used, share < -slack, share > slack) & ((count < _BLOCK_PIVOTS) | ~swapped)
            updated.append(used ^ swap)
            swapped |= swap
        return updated, count + 1, swapped

    limit = _BLOCK_PIVOTS + _PIVOTS_PER_ACTUATOR * len(effects)
    start = ([jnp.asarray(True)] * len(effects), jnp.int32(0), jnp.asarray(True))
    return jax.lax.while_loop(lambda search: search[2] & (search[1] < limit), improve, start)[0]


def _shares(effects: Sequence[Vec3], torque: Vec3, in_use: Sequence[Any]) -> list[Scalar]:
    """d_i·λ for every actuator, where (Σ d dᵀ) λ = torque over those in use."""
    size = _size(effects)
    used = (effect.map(lambda part, on=on: jnp.where(on, part, 0)) for effect, on in zip(effects, in_use, strict=True))
    gram = functools.reduce(Mat3.__add__, (effect.outer(effect) for effect in used))
    # Damping keeps the system regular when those in use span fewer than three axes. A second pass undoes its bias.
    damping = _softness(size) * size
    damped = gram + Mat3.diagonal(damping)
    first = _solve(damped, torque)
    multiplier = first + _solve(damped, first * damping)
    return [effect.dot(multiplier) for effect in effects]


def _size(effects: Sequence[Vec3]) -> jax.Array:
    size = jnp.asarray(total((effect.dot(effect) for effect in effects), 0.0))
    return jnp.where(size > 0, size, 1)


def _softness(like: jax.Array) -> float:
    return max(1e-9, 30 * float(jnp.finfo(like.dtype).eps))


def _solve(matrix: Mat3, vector: Vec3) -> Vec3:
    """By elimination, for a positive definite matrix: cofactors lose every digit when it is nearly singular."""
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = matrix
    per_xx = 1 / xx
    yx, zx = xy * per_xx, xz * per_xx
    yy, yz, along_y = yy - yx * xy, yz - yx * xz, vector.y - yx * vector.x
    per_yy = 1 / yy
    zy = yz * per_yy
    z = (vector.z - zx * vector.x - zy * along_y) * (1 / (zz - zx * xz - zy * yz))
    y = along_y * per_yy - zy * z
    return Vec3(vector.x * per_xx - yx * y - zx * z, y, z)
