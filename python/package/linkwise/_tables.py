"""The lists of records in a command's JSON, as columns."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Table: TypeAlias = dict[str, NDArray[Any]]


def table(records: list[dict[str, Any]]) -> Table:
    """One array for each key. A nested record's keys follow its own and a dot."""
    rows = [dict(_flattened(record)) for record in records]
    keys = dict.fromkeys(key for row in rows for key in row)
    nests = {key.rpartition(".")[0] for key in keys}
    return {key: _column([row.get(key) for row in rows], key) for key in keys if key not in nests}


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


# A column of nulls alone is known as numeric by these endings.
_NUMERIC = ("_s", "_bps", "_years", "loss", "utilization")


def _column(cells: list[Any], key: str) -> NDArray[Any]:
    kinds = {type(cell) for cell in cells if cell is not None}
    if kinds == {bool}:
        return np.array([bool(cell) for cell in cells])
    if kinds <= {int, float} and (kinds or key.endswith(_NUMERIC)):
        return np.array([np.nan if cell is None else cell for cell in cells])
    return np.fromiter(cells, dtype=object, count=len(cells))
