"""Every function of `jax.numpy` and `jax.lax`, and every method of `.at`, as an operation on one case's `Operands`.

Most are found by trying arguments on them, so that a new release of JAX brings its own. The rest are written out.
"""

import inspect
import itertools
import re
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


class Operands(NamedTuple):
    """Three real vectors of one length, a multiple of three; and a whole number, which may lie outside them."""

    x: Any
    y: Any
    z: Any
    i: Any

    @property
    def m(self):
        return self.x.reshape(3, -1)

    @property
    def n(self):
        return self.y.reshape(3, -1)

    @property
    def square(self):
        return self.m @ self.n.T + 9 * len(self.x) * jnp.eye(3)

    @property
    def k(self):
        return (self.x * 8).astype(jnp.int32)

    @property
    def j(self):
        return (self.y * 8).astype(jnp.int32)

    @property
    def bytes(self):
        return (self.z * 64).astype(jnp.int32).astype(jnp.uint8)

    @property
    def positive(self):
        return abs(self.z) + 0.5

    @property
    def b(self):
        return self.z > 0

    @property
    def places(self):
        """Distinct, even when they are counted from the end, and some beyond either end."""
        return jnp.array([0, 1, 2]) + self.i * (len(self.x) // 2) - len(self.x)


# Arguments, by their names. The first that a function takes is used, and so is the first that keeps to whole numbers.
_REAL = ("x y z", "m n", "x y", "m", "x", "square square", "square")
_WHOLE = ("k j", "k", "bytes", "b")


def _at(method, mode, index):
    def operation(o):
        array, place = index(o)
        if method == "get":
            return array.at[place].get(mode=mode, fill_value=7 if mode == "fill" else None)
        if method == "apply":
            return array.at[place].apply(lambda v: jnp.tanh(v) + 2, mode=mode)
        return getattr(array.at[place], method)(2.0 if method == "power" else o.positive[0], mode=mode)

    return operation


_INDICES = {
    "one": lambda o: (o.x, o.i),
    "fixed": lambda o: (o.x, 2),
    "slice": lambda o: (o.m, np.s_[::2, 1:]),
    "row": lambda o: (o.m, o.i),
    "pairs": lambda o: (o.m, (jnp.arange(3), o.places)),
    "unsigned": lambda o: (o.x, o.i.astype(jnp.uint64)),
    "bytes": lambda o: (o.x, o.bytes[0]),
}
_METHODS = ("get", "set", "add", "subtract", "multiply", "divide", "power", "min", "max", "apply")
_AT = {
    f"at[{kind}].{method}({mode})": _at(method, mode, index)
    for method, mode, (kind, index) in itertools.product(_METHODS, ("clip", "fill"), _INDICES.items())
}

_UNIQUE = ("all", "counts", "inverse", "values")
_OF_A_LENGTH = ("bartlett", "blackman", "hamming", "hanning", "identity", "ones", "tri", "zeros")
_OF_A_LENGTH += ("diag_indices", "tril_indices", "triu_indices")
_ROWS = lax.ScatterDimensionNumbers((1,), (0,), (0,))
_NUMPY = {
    "append": lambda o: jnp.append(o.m, o.n, 1),
    "apply_along_axis": lambda o: jnp.apply_along_axis(jnp.cumsum, 1, o.m),
    "apply_over_axes": lambda o: jnp.apply_over_axes(jnp.sum, o.m, [1]),
    "arange": lambda o: jnp.arange(2, 40, 3) * o.i,
    "argpartition": lambda o: jnp.argpartition(o.x, 1),
    "argwhere": lambda o: jnp.argwhere(o.m > 0, size=4),
    "array_split": lambda o: jnp.array_split(o.x, 2),
    "astype": lambda o: [jnp.astype(o.x * 99, kind) for kind in ("f4", "i1", "u2", "i8", "?")],
    "bincount": lambda o: jnp.bincount(o.k, o.y, length=5),
    "broadcast_to": lambda o: jnp.broadcast_to(o.x, (2, len(o.x))),
    "choose": lambda o: jnp.choose(o.k, [o.x, o.y, o.z], mode="wrap"),
    "compress": lambda o: jnp.compress(o.b, o.x, size=3),
    "delete": lambda o: jnp.delete(o.x, o.i % 3, assume_unique_indices=True),
    "dsplit": lambda o: jnp.dsplit(o.m.T[None], 3),
    "einsum": lambda o: jnp.einsum("ij,kj,ii->ik", o.m, o.n, o.square),
    "expand_dims": lambda o: jnp.expand_dims(o.m, 1),
    "extract": lambda o: jnp.extract(o.b, o.x, size=3),
    "eye": lambda o: jnp.eye(7, 6, o.i),
    "fill_diagonal": lambda o: jnp.fill_diagonal(o.m, o.y[0], inplace=False),
    "flatnonzero": lambda o: jnp.flatnonzero(o.b, size=3),
    "floor_divide": lambda o: (o.x // o.positive, o.k // (o.j | 1)),  # XLA makes 0 // 0 either 1 or −1
    "fromfunction": lambda o: jnp.fromfunction(lambda r, c: r * o.x[0] + c, (2, 3)),
    "full": lambda o: jnp.full((7, 6), o.x[0]),
    "geomspace": lambda o: jnp.geomspace(o.positive[0], o.positive[1], 5),
    "histogram": lambda o: jnp.histogram(o.x, 4, (-2, 2)),
    "histogram2d": lambda o: jnp.histogram2d(o.x, o.y, 2, [(-2, 2)] * 2),
    "histogramdd": lambda o: jnp.histogramdd(o.m.T, 2, [(-2, 2)] * 3),
    "hsplit": lambda o: jnp.hsplit(o.x, 3),
    "insert": lambda o: jnp.insert(o.x, o.i, o.y[0]),
    "interp": lambda o: jnp.interp(o.x, jnp.cumsum(o.positive) - 2, o.y),
    "ldexp": lambda o: jnp.ldexp(o.x, o.k),
    "linspace": lambda o: jnp.linspace(o.x, o.y, 4),
    "logspace": lambda o: jnp.logspace(o.x[0], o.y[0], 4),
    "matvec": lambda o: jnp.matvec(o.m, o.n[0]),
    "vecmat": lambda o: jnp.vecmat(o.z[:3], o.m),
    "top_k": lambda o: jnp.top_k(o.x, 2),
    "moveaxis": lambda o: jnp.moveaxis(o.m[None], 0, 2),
    "nanpercentile": lambda o: jnp.nanpercentile(jnp.where(o.b, o.x, jnp.nan), 30),
    "nanquantile": lambda o: jnp.nanquantile(jnp.where(o.b, o.x, jnp.nan), 0.3),
    "nonzero": lambda o: jnp.nonzero(o.m > 0, size=4),
    "pad": lambda o: [jnp.pad(o.m, (1, 2), mode) for mode in ("constant", "edge", "wrap", "reflect", "linear_ramp")],
    "partition": lambda o: jnp.partition(o.x, 1),
    "percentile": lambda o: jnp.percentile(o.x, 30),
    "permute_dims": lambda o: jnp.permute_dims(o.m, (1, 0)),
    "piecewise": lambda o: jnp.piecewise(o.x, [o.b, o.y > 1], [jnp.sin, 2.0, jnp.cos]),
    "place": lambda o: jnp.place(o.x, o.b, o.y, inplace=False),
    "polydiv": lambda o: jnp.polydiv(o.x[:3], o.positive[:2]),
    "polyfit": lambda o: jnp.polyfit(jnp.cumsum(o.positive), o.y, 1),
    "put": lambda o: jnp.put(o.x, o.i, o.y[0], mode="wrap", inplace=False),
    "put_along_axis": lambda o: jnp.put_along_axis(o.m, o.places[:, None], o.y[0], 1, inplace=False),
    "quantile": lambda o: jnp.quantile(o.m, 0.3, axis=1),
    "ravel_multi_index": lambda o: jnp.ravel_multi_index((o.k, o.j), (3, 5), mode="wrap"),
    "repeat": lambda o: (jnp.repeat(o.m, 2, 1), jnp.repeat(o.x, o.k % 3, total_repeat_length=7)),
    "reshape": lambda o: jnp.reshape(o.m, (-1, 3), order="F"),
    "resize": lambda o: jnp.resize(o.x, (5, 8)),
    "roll": lambda o: (jnp.roll(o.m, 2, 1), jnp.roll(o.x, o.i)),
    "rollaxis": lambda o: jnp.rollaxis(o.m, 1),
    "searchsorted": lambda o: [
        jnp.searchsorted(jnp.cumsum(o.positive), o.x + 2, side, method=method)
        for side, method in (("left", "scan"), ("right", "scan_unrolled"), ("left", "compare_all"), ("right", "sort"))
    ],
    "select": lambda o: jnp.select([o.b, o.x > 0], [o.x, o.y], 3.0),
    "setdiff1d": lambda o: jnp.setdiff1d(o.k, o.j, size=3),
    "setxor1d": lambda o: jnp.setxor1d(o.k, o.j, size=3),
    "intersect1d": lambda o: jnp.intersect1d(o.k, o.j, size=3),
    "split": lambda o: jnp.split(o.x, [1, 2]),
    "swapaxes": lambda o: jnp.swapaxes(o.m, 0, 1),
    "take": lambda o: [jnp.take(o.x, o.k, mode=mode) for mode in ("fill", "clip", "wrap")],
    "take_along_axis": lambda o: jnp.take_along_axis(o.m, o.j.reshape(3, -1), 1),
    "tile": lambda o: jnp.tile(o.m, (2, 1, 2)),
    "union1d": lambda o: jnp.union1d(o.k, o.j, size=4),
    "unique": lambda o: jnp.unique(o.k, True, True, True, size=4),
    "unravel_index": lambda o: jnp.unravel_index(o.k, (3, 4)),
    "vander": lambda o: jnp.vander(o.x, 4),
    "vectorize": lambda o: jnp.vectorize(jnp.dot, signature="(n),(n)->()")(o.m, o.n),
    "vsplit": lambda o: jnp.vsplit(o.m, 3),
    "where": lambda o: jnp.where(o.b, o.x, o.y),
    **{f"unique_{n}": lambda o, n=n: getattr(jnp, f"unique_{n}")(o.k, size=3) for n in _UNIQUE},
    **{name: lambda o, name=name: getattr(jnp, name)(7) for name in _OF_A_LENGTH},
    "indices": lambda o: jnp.indices((5, 7)),
    "kaiser": lambda o: jnp.kaiser(7, o.positive[0]),
    "mask_indices": lambda o: jnp.mask_indices(4, jnp.triu, size=10),
    "add.at": lambda o: jnp.add.at(o.x, o.k % 3, o.y, inplace=False),
    "add.reduceat": lambda o: jnp.add.reduceat(o.x, jnp.array([0, 2])),
    "multiply.accumulate": lambda o: jnp.multiply.accumulate(o.positive),
    "logical_xor.reduce": lambda o: jnp.logical_xor.reduce(o.b),
    "linalg.norm": lambda o: [jnp.linalg.norm(o.m, order) for order in (None, 1, 2, jnp.inf)],
    "linalg.matrix_power": lambda o: jnp.linalg.matrix_power(o.square, -2),
    **{
        f"linalg.{name}": lambda o, name=name: getattr(jnp.linalg, name)(o.square + o.square.T)
        for name in ("cholesky", "cond", "det", "eigh", "inv", "matrix_rank", "pinv", "qr", "slogdet", "svd")
    },
    **{f"linalg.{n}": lambda o, n=n: getattr(jnp.linalg, n)(o.square, o.z[:3]) for n in ("solve", "lstsq")},
}
_LAX = {
    "approx_max_k": lambda o: lax.approx_max_k(o.x, 2)[0],
    "approx_min_k": lambda o: lax.approx_min_k(o.x, 2)[0],
    "argmax": lambda o: lax.argmax(o.m, 1, jnp.int32),
    "argmin": lambda o: lax.argmin(o.m, 0, jnp.uint8),
    "associative_scan": lambda o: lax.associative_scan(jnp.add, o.x, reverse=True),
    "batch_matmul": lambda o: lax.batch_matmul(jnp.stack([o.m, o.n]), jnp.stack([o.n.T, o.m.T])),
    "bitcast_convert_type": lambda o: lax.bitcast_convert_type(o.positive, jnp.int64) >> 44,
    "block_slice": lambda o: lax.block_slice(o.x, (3,), (o.i,)),
    "block_update": lambda o: lax.block_update(o.x, o.y[:3], (o.i,)),
    "broadcast": lambda o: lax.broadcast(o.x, (2,)),
    "broadcast_in_dim": lambda o: lax.broadcast_in_dim(o.x, (2, len(o.x), 2), (1,)),
    "broadcast_to_rank": lambda o: lax.broadcast_to_rank(o.x, 3),
    "broadcasted_iota": lambda o: lax.broadcasted_iota(jnp.int8, (2, 200), 1),
    "collapse": lambda o: lax.collapse(o.m, 0),
    "concatenate": lambda o: lax.concatenate([o.m, o.n, o.m], 1),
    "cond": lambda o: lax.cond(o.i > 0, jnp.cumsum, jnp.flip, o.x),
    "conv": lambda o: lax.conv(o.m[None], o.n[None, :, :1], (1,), "SAME"),
    "convert_element_type": lambda o: lax.convert_element_type(o.k, jnp.uint32),
    "cumlogsumexp": lambda o: lax.cumlogsumexp(o.m, 1),
    "custom_linear_solve": lambda o: lax.custom_linear_solve(
        lambda v: v * o.positive, o.x, lambda _, v: (v / o.positive, o.y), has_aux=True
    ),
    "custom_root": lambda o: lax.custom_root(lambda v: v - o.x, o.y, lambda *_: o.x, lambda _, v: v),
    "dot": lambda o: lax.dot(o.k, o.j, preferred_element_type=jnp.int64),
    "dot_general": lambda o: lax.dot_general(o.m, o.n, (((0,), (0,)), ((1,), (1,)))),
    "dynamic_index_in_dim": lambda o: lax.dynamic_index_in_dim(o.m, o.i, 1),
    "dynamic_slice": lambda o: lax.dynamic_slice(o.x, [o.i.astype(jnp.uint64)], [2]),
    "dynamic_slice_in_dim": lambda o: lax.dynamic_slice_in_dim(o.m, o.i, 2, allow_negative_indices=False),
    "dynamic_update_index_in_dim": lambda o: lax.dynamic_update_index_in_dim(o.m, o.n[0], o.i, 0),
    "dynamic_update_slice": lambda o: lax.dynamic_update_slice(o.x, o.y[:2], [o.i.astype(jnp.uint64)]),
    "dynamic_update_slice_in_dim": lambda o: lax.dynamic_update_slice_in_dim(o.m, o.n[:2], o.i, 0),
    "expand_dims": lambda o: lax.expand_dims(o.x, (0, 2)),
    "fori_loop": lambda o: lax.fori_loop(0, o.i % 4, lambda k, v: v / 2 + k, o.x),
    "full": lambda o: lax.full((7, 6), o.x[0]),
    "full_like": lambda o: lax.full_like(o.m, o.y[0]),
    "gather": lambda o: lax.gather(o.m, o.k[:, None], lax.GatherDimensionNumbers((1, 2), (), (0,)), (2, 1)),
    "index_in_dim": lambda o: lax.index_in_dim(o.m, -1),
    "index_take": lambda o: lax.index_take(o.m, (o.k,), (0,)),
    "integer_pow": lambda o: (lax.integer_pow(o.positive, -3), lax.integer_pow(o.k, 5)),
    "iota": lambda o: lax.iota(jnp.float32, 40),
    "map": lambda o: lax.map(jnp.cumsum, o.m, batch_size=2),
    "nd_loop": lambda o: lax.nd_loop((3, 2), lambda row, column, x: x / 2 + o.m[row, column], o.x),
    "pad": lambda o: lax.pad(o.m, o.y[0], [(-1, 2, 1), (2, -1, 2)]),
    "platform_dependent": lambda o: lax.platform_dependent(o.x, cuda=jnp.sin, cpu=jnp.cos, default=jnp.exp),
    "polynomial": lambda o: lax.polynomial(o.x, [o.y, 2.0, o.z]),
    "reduce": lambda o: lax.reduce(o.m, -jnp.inf, lax.max, (1,)),
    "reduce_precision": lambda o: lax.reduce_precision(o.x, 11, 52),
    "reduce_window": lambda o: lax.reduce_window(o.x, 0.0, lax.add, (2,), (1,), "SAME"),
    "reshape": lambda o: lax.reshape(o.m, o.x.shape, (1, 0)),
    "rev": lambda o: lax.rev(o.m, (0, 1)),
    "scan": lambda o: lax.scan(lambda c, row: (c / 2 + row, c), o.n[0], o.m, reverse=True, unroll=2),
    "scatter_apply": lambda o: lax.scatter_apply(o.m, o.k[:2, None], jnp.cos, _ROWS, update_shape=o.m[:2].shape),
    "select": lambda o: lax.select(o.b, o.x, o.y),
    "select_n": lambda o: lax.select_n(o.k % 3, o.x, o.y, o.z),
    "slice": lambda o: lax.slice(o.x, (1,), o.x.shape, (2,)),
    "slice_in_dim": lambda o: lax.slice_in_dim(o.m, 1, None),
    "sort": lambda o: lax.sort((o.k, o.x), num_keys=2),
    "split": lambda o: lax.split(o.m, (1, 0, 2)),
    "squeeze": lambda o: lax.squeeze(o.m[:1], (0,)),
    "switch": lambda o: lax.switch(o.i, [jnp.sin, jnp.cumsum, jnp.flip], o.x),
    "tile": lambda o: lax.tile(o.m, (2, 3)),
    "top_k": lambda o: lax.top_k(o.x, 2),
    "transpose": lambda o: lax.transpose(o.m, (1, 0)),
    "while_loop": lambda o: lax.while_loop(lambda v: abs(v).max() > 0.1, lambda v: v / 2, o.x),
    **{
        name: lambda o, name=name: getattr(lax, name)(o.m, o.places[:, None], o.n, _ROWS)
        for name in ("scatter", "scatter_add", "scatter_sub", "scatter_mul", "scatter_min", "scatter_max")
    },
    **{f"reduce_{n}": lambda o, n=n: getattr(lax, f"reduce_{n}")(o.m, (0,)) for n in ("sum", "prod", "max", "min")},
    **{f"reduce_{n}": lambda o, n=n: getattr(lax, f"reduce_{n}")(o.k, (0,)) for n in ("and", "or", "xor")},
}
_MODULES = {"jnp": (jnp, _NUMPY), "lax": (lax, _LAX)}

# They serve files, printing, shapes, types or several devices; need complex or quantised numbers; or give no fixed
# values.
_LEFT_OUT = re.compile(
    r"_.*|load|savez?|from.*|.*printoptions|array_(repr|str)|einsum_path|trim_zeros"
    r"|broadcast_shapes|promote_types|result_type|dtype|.*_shape_tuple|padtype_to_pads|conv_.*|composite|dce_sink|create_token"
    r"|after_all|all_gather|all_to_all|axis_.*|p(broadcast|cast|max|mean|min|permute|shuffle|sum.*|swapaxes|send|recv|vary)"
    r"|ragged_.*|with_sharding_constraint|fft|real|imag|roots|empty.*|rng_.*|dot_general_ext"
)


def _is_function(module, name):
    value = getattr(module, name)
    return name.islower() and callable(value) and not inspect.isclass(value) and not _LEFT_OUT.fullmatch(name)


def names():
    """Of all that this release of JAX has."""
    found = list(_AT)
    for prefix, (module, written) in _MODULES.items():
        present = [name for name in written if hasattr(module, name.partition(".")[0])]
        public = [name for name in dir(module) if _is_function(module, name)]
        found += [f"{prefix}.{name}" for name in sorted({*present, *public})]
    return found


def operations(name, operands):
    """The ways to call it, given an example of the operands. Empty, if none is known."""
    if name in _AT:
        return [_AT[name]]
    prefix, _, own = name.partition(".")
    module, written = _MODULES[prefix]
    if own in written:
        return [written[own]]

    def called(pattern):
        return lambda o: getattr(module, own)(*(getattr(o, operand) for operand in pattern.split()))

    real = (operation for operation in map(called, _REAL) if _kinds(operation, operands))
    whole = (operation for operation in map(called, _WHOLE) if set() < _kinds(operation, operands) <= set("biu"))
    return [*itertools.islice(real, 1), *itertools.islice(whole, 1)]


def _kinds(operation, operands):
    """Of its results; none if it does not take these arguments."""
    try:
        with warnings.catch_warnings(action="error"):
            return {result.dtype.kind for result in jax.make_jaxpr(operation)(operands).out_avals}
    except Exception:
        return set()
