"""The C that the compiler writes, under the sanitizers, against the kernel."""

import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxacs.engine.compiler.c import Procedure, Refusal
from jaxacs.engine.compiler.c.expressions import type_of
from jaxacs.engine.compiler.c.parts import in_parts
from jaxacs.engine.compiler.c.statements import Lvalue
from tests.engine import test_programs as programs
from tests.engine.support import assert_alike, on_kernel

STRICT = "cc -std=c99 -Wall -Wextra -pedantic -Werror -fsanitize=address,undefined,float-cast-overflow".split()  # noqa: SIM905
MAIN = """#include <math.h>
#include <stdint.h>
#include <stdio.h>
typedef struct {{ {} }} given;
typedef struct {{ {} }} found;
{}
static void run(found *out, const given *in) {{
{}
}}
int main(void) {{
    static given in;
    static found out;
    while (fread(&in, sizeof in, 1, stdin)) {{ run(&out, &in); fwrite(&out, sizeof out, 1, stdout); }}
    return 0;
}}
"""


def in_c(function, *rows, folder):
    closed, results = jax.make_jaxpr(function, return_shape=True)(*(row[0] for row in rows))
    sides, needed = (closed.in_avals, closed.out_avals), {}
    places = [
        [Lvalue(f"{name}->m{n}", True) for n in range(len(side))]
        for name, side in zip(("in", "out"), sides, strict=True)
    ]
    body = Procedure(closed, {}).body(dict(enumerate(places[0])), places[1], needed)
    lines = in_parts("run", body, {"out": "found", "in": "given"}, needed)
    members = (" ".join(f"{type_of(x.dtype)} m{n}[{x.size}];" for n, x in enumerate(side)) for side in sides)
    (folder / "main.c").write_text(
        MAIN.format(*members, "\n".join(text for _, text in needed.values()), "\n".join(lines))
    )
    subprocess.run([*STRICT, "-fno-sanitize-recover=all", "main.c", "-o", "main", "-lm"], cwd=folder, check=True)
    given, found = (np.dtype([(f"m{n}", x.dtype, x.shape) for n, x in enumerate(side)], align=True) for side in sides)
    records = np.array(list(zip(*rows, strict=True)), given).tobytes()
    answer = subprocess.run(
        [folder / "main"], input=records, stdout=-1, check=True, env={"ASAN_OPTIONS": "detect_leaks=0"}
    )
    return jax.tree.structure(results).unflatten(np.frombuffer(answer.stdout, found)[name] for name in found.names)


@pytest.mark.parametrize("name", ["moves", "reductions", "products", "reading", "writing", "scans", "branches"])
def test_each_kind_of_program(name, tmp_path):
    def program(*row):
        return [x for x in jax.tree.leaves(getattr(programs, name)(*row)) if x.size]  # C has no empty array

    rows = programs.arguments(3, 40)
    assert_alike(in_c(program, *rows, folder=tmp_path), on_kernel(program, *rows), 1e-11, 1e-13)


def edges(x, n):
    whole = [n + n, n * n, -n, n // (n + 1), n % n, n << n, n >> n, lax.shift_right_logical(n, n), abs(n)]
    real = [jnp.maximum(x, 0), jnp.minimum(1, x), jnp.clip(x, -1, 1), jnp.sign(x), x % 3, x**-1.5, jnp.round(x)]
    return whole, real, x.astype(n.dtype), x == x, n.astype(jnp.uint8) >= 0, jnp.arctan2(x, -x), jax.nn.sigmoid(x)


@pytest.mark.parametrize("kinds", [("f8", "i8"), ("f4", "i4"), ("f8", "u4"), ("f4", "i1")], ids="-".join)
def test_nothing_is_undefined_at_the_edges(kinds, tmp_path):
    ends = np.iinfo(kinds[1])
    x = np.array([np.nan, np.inf, -np.inf, 1e20, -1e20, 0, 2.5, -0.5], kinds[0])
    n = np.array([ends.min, ends.max, ends.min + 1, -1 if ends.min else 2, 0, 1, 31, 64], kinds[1])
    assert_alike(in_c(edges, x, n, folder=tmp_path), on_kernel(edges, x, n), 1e-6)


def halving(limit):
    def program(x):
        start = (x, jnp.int32(2))
        return lax.while_loop(lambda s: (s[0] > 1) & limit(s[1]), lambda s: (s[0] / 2, s[1] + 1), start)

    return program


def test_a_while_with_a_count_becomes_a_bounded_loop(tmp_path):
    rest, count = in_c(halving(lambda count: count < 7), np.array([0.5, 8, 1024]), folder=tmp_path)
    assert (rest.tolist(), count.tolist()) == ([0.5, 1, 32], [2, 5, 7])
    assert "< 5 &&" in (tmp_path / "main.c").read_text()


@pytest.mark.parametrize("limit", [lambda count: count > 0, lambda count: count % 9 < 7, lambda count: -count < 7])
def test_any_other_while_is_refused(limit):
    with pytest.raises(Refusal, match="no fixed bound"):
        Procedure(jax.make_jaxpr(halving(limit))(1.0), {})
