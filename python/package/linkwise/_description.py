"""Descriptions of networks, as the network file has them, from Python's own structures."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from ._native import Error

if TYPE_CHECKING:
    import networkx as nx

Flows: TypeAlias = Mapping[tuple[Any, Any], float | str] | Iterable[Mapping[str, Any]]

_LINK_KEYS = ("name", "capacity", "delay", "metric", "qos", "overhead", "shape", "members", "min_members", "srlg")
_UNITS = {"capacity": "bps", "rate": "bps", "delay": "s"}
# Beyond this a float is whole whatever was meant.
_LARGEST_EXACT = 2**53


def plain(value: Any) -> Any:
    """Only what JSON holds. None and NaN, which pandas puts in empty cells, leave a key out."""
    if isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        cells = ((str(key), plain(cell)) for key, cell in value.items())
        return {key: cell for key, cell in cells if cell is not None}
    if isinstance(value, float):
        if not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        # pandas makes floats of whole numbers in a column with empty cells.
        return int(value) if value.is_integer() and abs(value) < _LARGEST_EXACT else value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "columns"):
        return plain(value.to_dict("records"))
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return [plain(item) for item in value] if isinstance(value, Iterable) else value


def _with_units(table: Mapping[str, Any]) -> dict[str, Any]:
    numbers = {key: plain(table.get(key)) for key in _UNITS}
    return {**table, **{key: f"{cell} {_UNITS[key]}" for key, cell in numbers.items() if isinstance(cell, int | float)}}


def _with_names(flow: Mapping[str, Any]) -> dict[str, Any]:
    """Nodes of any type, as the names of their routers."""
    named = {**flow, **{end: str(flow[end]) for end in ("from", "to") if end in flow}}
    for key in ("path", "via", "backup"):
        if isinstance(flow.get(key), Iterable) and not isinstance(flow[key], str):
            named[key] = [str(node) for node in flow[key]]
    if isinstance(flow.get("paths"), list):
        named["paths"] = [_with_names(share) for share in flow["paths"]]
    return named


def _listed(flows: Any) -> Iterable[Mapping[str, Any]]:
    if hasattr(flows, "columns"):
        return list(flows.to_dict("records"))
    if hasattr(flows, "items"):
        return [{"from": source, "to": target, "rate": rate} for (source, target), rate in flows.items()]
    return list(flows)


def of_graph(graph: nx.Graph[Any], flows: Flows, renamed: Mapping[str, str]) -> dict[str, Any]:
    """The routers, links and flows of a graph. `renamed` gives the attributes that stand for some keys of a link."""
    edges = list(graph.edges(data=True))
    present = {attribute for _, _, attributes in edges for attribute in attributes}
    for key, attribute in renamed.items():
        if attribute not in present:
            offer = ", ".join(sorted(map(str, present))) or "none"
            raise Error(f"{key}: no edge has an attribute {attribute!r}; help: they have {offer}")
    for key in sorted(present & {"duplex", "reverse"}):
        raise Error(f"an edge has the attribute {key!r}; help: use a directed graph, with an edge for each direction")

    def link(source: Hashable, target: Hashable, attributes: Mapping[str, Any]) -> dict[str, Any]:
        settings = _with_units({key: attributes.get(renamed.get(key, key)) for key in _LINK_KEYS})
        return settings | {"from": str(source), "to": str(target), "duplex": not graph.is_directed()}

    return {
        "routers": [
            {"name": str(node), "lat": at.get("lat"), "lon": at.get("lon")} for node, at in graph.nodes.items()
        ],
        "links": [link(*edge) for edge in edges],
        "flows": [_with_units(_with_names(flow)) for flow in _listed(flows)],
    }
