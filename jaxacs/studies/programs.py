"""Keeping traced programs on disk. JAX's cache spares a later run the compiler, but not the tracing."""

import functools
import hashlib
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from jax import export

from jaxacs.core.forms import Choice
from jaxacs.simulation.run import Outcome

_TRUSTED = ("jaxacs", "builtins", "collections")
_RELEASES = [version(package) for package in ("jax", "jaxlib", "diffrax", "equinox", "numpy", "scipy")]
# Taken at import, so that it describes the code that runs even if a file is edited later.
_CODE = hashlib.sha256(b"\0".join(map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob("*.py"))))).hexdigest()

export.register_namedtuple_serialization(Outcome, serialized_name="jaxacs.Outcome")
export.register_pytree_node_serialization(
    Choice,
    serialized_name="jaxacs.Choice",
    serialize_auxdata=lambda static: "\n".join(static[0]).encode(),
    deserialize_auxdata=lambda data: (tuple(data.decode().split("\n")),),
)


def call(function: Any, *arguments: Any, **static: Any) -> Any:
    """`function(*arguments, **static)` for a jitted function of ours, through the compilation cache if that is on."""
    folder = jax.config.jax_compilation_cache_dir  # pyright: ignore[reportAttributeAccessIssue]
    leaves, structure = jax.tree.flatten(arguments)
    if not folder or "://" in folder or not _is_ours(structure):
        return function(*arguments, **static)
    types = tuple(map(jax.typeof, leaves))
    return _program(function, structure, types, tuple(static.items()), Path(folder) / "traced")(*leaves)


@functools.lru_cache(maxsize=64)
def _program(function: Any, structure: Any, types: Any, static: Any, folder: Path) -> Callable[..., Any]:
    nodes = [(kind.__module__, kind.__qualname__, fixed) for kind, fixed in _nodes(structure)]
    settings = (jax.default_backend(), jax.config.read("jax_enable_x64"), _RELEASES, _CODE)
    description = repr((function.__name__, structure, nodes, types, static, settings))
    path = folder / hashlib.sha256(description.encode()).hexdigest()
    if (program := _read(path)) is None:
        flat = jax.jit(lambda *leaves: function(*structure.unflatten(leaves), **dict(static)))
        shapes = (jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type) for kind in types)
        program = bytes(export.export(flat)(*shapes).serialize())
        _write(path, program)
    return jax.jit(export.deserialize(bytearray(program)).call)


@functools.lru_cache(maxsize=64)
def _is_ours(structure: Any) -> bool:
    """A user's own model is always traced afresh, since nothing here can tell whether its code has changed."""
    return all(kind.__module__.partition(".")[0] in _TRUSTED for kind, _ in _nodes(structure))


def _nodes(structure: Any) -> Iterator[tuple[type, Any]]:
    if node := structure.node_data():
        yield node
    for child in structure.children():
        yield from _nodes(child)


def _read(path: Path) -> bytes | None:
    with suppress(OSError, zlib.error):  # whose checksum notices a damaged file
        return zlib.decompress(path.read_bytes())


def _write(path: Path, program: bytes) -> None:
    with suppress(OSError):  # a cache that cannot be written only costs time
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(zlib.compress(program, 1))
        Path(file.name).replace(path)
