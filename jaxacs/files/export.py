"""A campaign's table for spreadsheets and for MATLAB."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

from jaxacs.core.errors import InputError
from jaxacs.files.csv_out import stream_csv
from jaxacs.files.folder import FORMAT_VERSION
from jaxacs.files.text import atomically
from jaxacs.studies.results import Results, flat_columns

MAX_MATLAB_BYTES = 2**31 - 2**24
_LONGEST_NAME = 63


def export_csv(results: Results, path: Path) -> None:
    stream_csv(path, (pd.DataFrame(flat_columns(batch)) for batch in results.batches()))


def export_matlab(results: Results, path: Path) -> None:
    """`results.CONTROLLER.COLUMN`, with a row for each case, and `names`, which pairs each field with its column."""
    sample = next(results.batches())
    size = 8 * len(flat_columns(sample)) * results.summary["cases"] * len(results.controllers)
    if size > MAX_MATLAB_BYTES:
        raise InputError(
            f"{size / 1e9:.1f} GB is more than a MATLAB file's 2 GB; use MATLAB's parquetDatastore on cases/"
        )
    columns = identifiers(name for name in sample.column_names if name not in ("controller", "status"))
    controllers = identifiers(results.controllers)
    tables = {}
    for controller, variable in controllers.items():
        # A padded character matrix rather than a cell for each case, which would take minutes to write.
        status = results.column("status", controller).astype(str)
        tables[variable] = {"status": status} | {
            field: results.column(name, controller) for name, field in columns.items()
        }
    names = np.array([[field, name] for name, field in (*controllers.items(), *columns.items())], dtype=object)
    content = {"format_version": FORMAT_VERSION, "results": tables, "names": names, "seed": results.summary["seed"]}
    with atomically(path) as temporary, temporary.open("wb") as file:
        scipy.io.savemat(file, content | {"scenario": results.scenario}, long_field_names=True, oned_as="column")


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """A distinct MATLAB identifier for each name."""
    chosen: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9]", "_", name))[: _LONGEST_NAME - 4]
        candidates = (stem if number == 1 else f"{stem}_{number}" for number in range(1, len(chosen) + 2))
        chosen[name] = next(candidate for candidate in candidates if candidate not in chosen.values())
    return chosen
