"""A finished campaign, read one column at a time so that its size does not bound memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds

from jaxacs.core.errors import unknown

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Results:
    """`summary` is the content of summary.json, and `scenario` the text of scenario.toml."""

    summary: Mapping[str, Any]
    scenario: str
    _cases: ds.Dataset
    _history: ds.Dataset

    @staticmethod
    def in_memory(cases: pa.Table, history: pa.Table, controllers: Sequence[str]) -> Results:
        """With no statistics."""
        return Results({"controllers": dict.fromkeys(controllers)}, "", ds.dataset(cases), ds.dataset(history))

    @property
    def controllers(self) -> list[str]:
        return list(self.summary["controllers"])

    @property
    def cases(self) -> pd.DataFrame:
        """The whole table, in memory."""
        return self._cases.to_table().to_pandas()

    def column(self, name: str, controller: str) -> np.ndarray:
        """One column for one controller, with an entry for each case. `"ok"` says which cases succeeded."""
        if name == "ok":
            return self.has_status("ok", controller)
        if name not in self._cases.schema.names:
            raise unknown("column", name, self._cases.schema.names)
        return self._evaluated(ds.field(name), controller)

    def among(self, cases: np.ndarray, metrics: Sequence[str], controller: str) -> dict[str, np.ndarray]:
        """These metrics and `ok` for a few cases, in their order. Files that hold none of them are not read."""
        rows = (ds.field("controller") == controller) & ds.field("case").isin(cases) & (ds.field("case") <= cases.max())
        wanted = {name: ds.field(name) for name in ("case", *metrics)} | {"ok": ds.field("status") == "ok"}
        table = self._cases.to_table(columns=wanted, filter=rows).sort_by("case")
        order = np.searchsorted(table["case"].to_numpy(), cases)
        return {name: table[name].to_numpy()[order] for name in ("ok", *metrics)}

    def of_case(self, case: int, columns: Sequence[str]) -> dict[str, Any]:
        """These columns in the first row of one case."""
        return self._cases.to_table(columns=list(columns), filter=ds.field("case") == case).to_pylist()[0]

    def tested(self, metric: str, controller: str) -> np.ndarray:
        """Which cases say anything of the metric: all, unless it needs a fault that some do not meet."""
        if not (needed := self.summary["metrics"][metric].get("tested_by")):
            return np.ones(self.summary["cases"], bool)
        return self.column(needed, controller) != 0  # true of NaN, as a case that diverged counts against anything

    def statuses(self, controller: str) -> dict[str, int]:
        """How many cases have each."""
        counts: Counter[str] = Counter()
        for batch in self.batches(["status"], controller):
            counts.update({one["values"]: one["counts"] for one in batch["status"].value_counts().to_pylist()})
        return dict(counts)

    def has_status(self, status: str, controller: str) -> np.ndarray:
        return self._evaluated(ds.field("status") == status, controller)

    def history(self, controller: str) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the error angle at each of them with a row for each of the campaign's first cases."""
        batches = self._scan(self._history, ["error_angle"], controller)
        angles = np.concatenate([as_numpy(batch["error_angle"]) for batch in batches])
        return np.array(self.summary["history_times"]), angles

    def batches(self, columns: Sequence[str] | None = None, controller: str | None = None) -> Iterator[pa.RecordBatch]:
        """The table in pieces, in order of case."""
        return self._scan(self._cases, None if columns is None else list(columns), controller)

    def _evaluated(self, wanted: ds.Expression, controller: str) -> np.ndarray:
        return np.concatenate([as_numpy(batch[0]) for batch in self._scan(self._cases, {"value": wanted}, controller)])

    def _scan(self, dataset: ds.Dataset, columns: Any, controller: str | None) -> Iterator[pa.RecordBatch]:
        if controller is not None and controller not in self.controllers:
            raise unknown("controller", controller, self.controllers)
        rows = None if controller is None else ds.field("controller") == controller
        batches = dataset.to_batches(columns=columns, filter=rows, batch_readahead=1, fragment_readahead=1)
        return (batch for batch in batches if batch.num_rows)


def as_numpy(column: pa.Array) -> np.ndarray:
    """An Arrow column as an array; lists become the rows of a matrix."""
    if pa.types.is_list(column.type):
        return column.flatten().to_numpy().reshape(len(column), -1)
    return column.to_numpy(zero_copy_only=False)


def flat_columns(batch: pa.RecordBatch | pa.Table) -> dict[str, np.ndarray]:
    """A table's columns, with each list spread over columns named `PATH[0]`, `PATH[1]` and so on."""
    columns = {}
    for name, column in zip(batch.column_names, batch.columns, strict=True):
        values = as_numpy(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)
        columns |= {name: values} if values.ndim == 1 else {f"{name}[{i}]": part for i, part in enumerate(values.T)}
    return columns
