"""Descriptions of networks, as the network file has them, from Python's own structures."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import networkx as nx

Flows: TypeAlias = Mapping[tuple[Any, Any], float | str] | Iterable[Mapping[str, Any]]

_OTHER_LINK_KEYS = ("name", "qos", "overhead", "shape", "members", "min_members", "srlg", "reverse")


def plain(value: Any) -> Any:
    """Only what JSON holds. None and NaN, which pandas puts in empty cells, leave a key out."""
    if isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        cells = ((str(key), plain(cell)) for key, cell in value.items())
        return {key: cell for key, cell in cells if cell is not None}
    if isinstance(value, float):
        # pandas makes floats of whole numbers in a column with empty cells.
        return None if math.isnan(value) else int(value) if value.is_integer() and abs(value) < 2**53 else value
    if hasattr(value, "columns"):
        return plain(value.to_dict("records"))
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return [plain(item) for item in value] if isinstance(value, Iterable) else value


def _with_unit(value: Any, unit: str) -> Any:
    number = plain(value)
    return f"{number} {unit}" if isinstance(number, int | float) else number


def of_graph(graph: nx.Graph[Any], flows: Flows, capacity: str, delay: str, metric: str) -> dict[str, Any]:
    """The routers, links and flows of a graph whose edges have attributes of these names."""

    def link(source: Hashable, target: Hashable, attributes: Mapping[str, Any]) -> dict[str, Any]:
        return {key: attributes.get(key) for key in _OTHER_LINK_KEYS} | {
            "from": str(source),
            "to": str(target),
            "capacity": _with_unit(attributes.get(capacity), "bps"),
            "delay": _with_unit(attributes.get(delay), "s"),
            "metric": attributes.get(metric),
            "duplex": not graph.is_directed(),
        }

    def flow(given: Mapping[str, Any]) -> dict[str, Any]:
        ends = {end: str(given[end]) for end in ("from", "to") if end in given}
        return {**given, **ends, "rate": _with_unit(given.get("rate"), "bps")}

    if isinstance(flows, Mapping):
        flows = [{"from": source, "to": target, "rate": rate} for (source, target), rate in flows.items()]
    return {
        "routers": [{"name": str(node), "lat": at.get("lat"), "lon": at.get("lon")} for node, at in graph.nodes.items()],
        "links": [link(*edge) for edge in graph.edges(data=True)],
        "flows": [flow(given) for given in plain(flows)],
    }
