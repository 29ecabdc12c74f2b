"""What the experiments on tuning, training and the worst case share."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jaxacs

FAULTY_SLEW = Path(__file__).with_name("faulty_slew.toml")


def begin(description: str | None, name: str) -> Path:
    """Read `--out`, make that folder and set up JAX. The compilation cache is off, so that times include compiling."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("results") / name)
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    jaxacs.configure(cache=False)
    return out


def costs(study: Any, controller: str, cases: int) -> np.ndarray:
    """The `[tune]` cost of each of the campaign's first cases, which no search has seen."""
    flown = jaxacs.monte_carlo(study, cases=cases, controllers=[controller])
    return sum(weight * flown[metric].to_numpy() for metric, weight in study.tune.cost.items())


def write_table(out: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)]
    (out / "table.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(*lines, f"Wrote the table to {out}", sep="\n")
