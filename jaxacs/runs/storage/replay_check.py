"""Stored cases that are flown again before a campaign is added to, so that it never mixes two kinds of physics."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxacs.core.errors import InputError
from jaxacs.runs.storage.chunks import Encoded, StoredChunk
from jaxacs.studies.results import flat_columns

# The first and the last cases that are flown again.
_AT_EACH_END = 16
# The most cases that are flown again for having the largest value of a metric.
_MOST_EXTREMES = 8
# Relative and absolute. They allow for the rounding of another engine or processor.
TOLERANCES = {"float64": (1e-6, 1e-12), "float32": (1e-3, 1e-5)}


def cases_to_replay(parts: Sequence[StoredChunk], metrics: Collection[str]) -> list[range]:
    """The first and the last cases, and those with the largest metrics, which meet limits that others never reach."""
    if not parts:
        return []
    largest: dict[str, tuple[float, int]] = {}
    for part in parts:
        part.check_version()
        table = pq.read_table(part.path, columns=["case", *set(metrics) & set(pq.read_schema(part.path).names)])
        for name in filter(table.column_names.__contains__, metrics):
            values = np.nan_to_num(table[name].to_numpy(), nan=-np.inf)
            here = values.max(), table["case"][int(values.argmax())].as_py()
            largest[name] = max(largest.get(name, here), here)
    extremes = list(dict.fromkeys(range(case, case + 1) for _, case in largest.values()))[:_MOST_EXTREMES]
    return list(dict.fromkeys([parts[0].cases[:_AT_EACH_END], parts[-1].cases[-_AT_EACH_END:], *extremes]))


def require_agreement(parts: Sequence[StoredChunk], again: Encoded, precision: str) -> None:
    """Refuse to go on unless the cases flown `again`, which lie in one of the `parts`, are as they were stored."""
    path = next(part.path for part in parts if again.cases.start in part.cases)
    stored = pq.read_table(path, filters=[("case", ">=", again.cases.start), ("case", "<", again.cases.stop)])
    old, new = flat_columns(stored), flat_columns(pq.read_table(pa.BufferReader(again.files["cases"])))
    if list(old) != list(new):
        raise _refusal(path, f"its columns differ from today's: {', '.join(sorted(set(old) ^ set(new))[:5])}")
    for name, before in old.items():
        is_real = before.dtype.kind == "f"
        same = np.isclose(new[name], before, *TOLERANCES[precision], equal_nan=True) if is_real else new[name] == before
        if not same.all():
            row = int(same.argmin())
            was, now = (f"{values[row]:.9g}" if is_real else repr(values[row]) for values in (before, new[name]))
            flight = f"case {old['case'][row]} under {old['controller'][row]!r}"
            raise _refusal(path, f"{name} of {flight} was {was}, and is {now} when flown again")


def _refusal(part: Path, difference: str) -> InputError:
    return InputError(
        f"the physics has changed since {part.parents[1]} was begun: {difference}. Go on with the code, the libraries "
        "and the engine that began it, or start afresh with --force",
        "--resume",
    )
