"""How every experiment begins, and how it writes its tables."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

import jaxacs

FAULTY_SLEW = Path(__file__).with_name("faulty_slew.toml")


def begin(description: str | None, name: str, *, cache: bool = True) -> Path:
    """Read `--out`, make that folder and set up JAX. Without the `cache`, times include compiling."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("results") / name)
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    jaxacs.configure(cache=cache)
    return out


def markdown(header: Sequence[object], rows: Iterable[Iterable[object]]) -> str:
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in (header, ["---"] * len(header), *rows))


def write_tables(out: Path, *tables: str) -> None:
    (out / "tables.md").write_text("\n".join(tables), encoding="utf-8")
    print(*tables, f"Wrote tables.md and any plots to {out}", sep="\n")
