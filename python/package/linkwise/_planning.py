"""The planning jobs. Each holds over all of a network's periods.

Each gives its command's JSON as a dictionary, in which lists of records have become tables of numpy arrays. A table without rows has no
columns. Failures are "links", "routers", "srlgs" or "scenarios", or a list of those. An option left at None has the command's default.

With `verify`, verdicts in doubt are simulated in the states that decide the answer, as in `evaluate`.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, TypeAlias

from . import _native
from ._network import Network, native
from ._tables import table

Failures: TypeAlias = str | Sequence[str]
Outcome: TypeAlias = dict[str, Any]

_LISTS_OF_TEXT = ("warnings", "notes")


def _outcome(text: str) -> Outcome:
    def is_table(key: str, value: Any) -> bool:
        return isinstance(value, list) and key not in _LISTS_OF_TEXT and all(isinstance(row, dict) for row in value)

    return {key: table(value) if is_table(key, value) else value for key, value in json.loads(text).items()}


def what_if(
    network: Network,
    fail: Failures = (),
    *,
    pairs: bool = False,
    hot: float | None = None,
    max_utilization: float | None = None,
    max_failed_utilization: float | None = None,
    model: str = "auto",
    verify: bool = False,
    verify_packets: float | None = None,
    seed: int | None = None,
) -> Outcome:
    """Evaluates the file's scenarios, or each failure of the kinds in `fail`, or with `pairs` each two of them.

    `scenarios` has the base first, and failures from the worst down.
    `worst_links` and `worst_flows` have the worst case of each.
    """
    return _outcome(_native.what_if(native(network), locals()))


def headroom(
    network: Network,
    fail: Failures = (),
    *,
    growing: str | None = None,
    max_utilization: float | None = None,
    max_failed_utilization: float | None = None,
    model: str = "auto",
    verify: bool = False,
    verify_packets: float | None = None,
    seed: int | None = None,
) -> Outcome:
    """The `factor` by which all traffic, or that of the class `growing`, can grow before an SLA or a ceiling breaks."""
    return _outcome(_native.headroom(native(network), locals()))


def sweep(
    network: Network,
    parameter: str,
    values: Iterable[float | str],
    *,
    model: str = "auto",
    verify: bool = False,
    verify_packets: float | None = None,
    seed: int | None = None,
) -> Outcome:
    """Evaluates the network at each of the `values`, which give the `points`.

    The `parameter` is "load", "weight:PROFILE.CLASS", "police:PROFILE.CLASS", "capacity:LINK", "shape:LINK" or
    "burst:LINK". Numbers are bits a second for rates, and bytes for a burst.
    """
    return _outcome(_native.sweep(native(network), list(values), locals()))


def forecast(
    network: Network,
    years: float | None = None,
    *,
    survive: Failures = (),
    max_utilization: float | None = None,
    max_failed_utilization: float | None = None,
    start: str | None = None,
    model: str = "auto",
    verify: bool = False,
    verify_packets: float | None = None,
    seed: int | None = None,
) -> Outcome:
    """When each of the `links` passes the ceiling, 0.8 by default, and each of the `flows` misses its SLA.

    `due_years` is NaN for what holds beyond `years`. With the traffic's month as `start`, such as "2027-01", what falls
    due gets a month too.
    """
    return _outcome(_native.forecast(native(network), locals()))


def dimension(
    network: Network,
    modules: Mapping[Any, float] | None = None,
    *,
    bundle: int | None = None,
    upgrade_only: bool = False,
    survive: Failures = (),
    max_utilization: float | None = None,
    max_failed_utilization: float | None = None,
    iterations: int | None = None,
    model: str = "auto",
    verify: bool = True,
    verify_packets: float | None = None,
    seed: int | None = None,
) -> Outcome:
    """The cheapest capacities that meet every SLA and the ceiling, 0.8 by default; `network` has them.

    `modules` maps each capacity on offer to its cost. A link may `bundle` that many equal ones.
    """
    text, planned = _native.dimension(native(network), locals())
    return _outcome(text) | {"network": Network(planned)}


def optimize(
    network: Network,
    change: str,
    objective: str,
    *,
    survive: Failures = (),
    asymmetric: bool = False,
    seed: int | None = None,
    iterations: int | None = None,
    time: float | str | None = None,
    model: str = "auto",
    verify: bool = True,
    verify_packets: float | None = None,
) -> Outcome:
    """Changes "metrics", "paths" or "weights" to lower the "utilization", "delay" or "sla"; `network` has the answer.

    With `survive`, the objective is that of the worst state.
    """
    text, planned = _native.optimize(native(network), locals())
    return _outcome(text) | {"network": Network(planned)}


def estimate(
    network: Network,
    counters: str | PathLike[str],
    *,
    classes: Mapping[str, float] | None = None,
    unit: str | None = None,
) -> Outcome:
    """The `flows` that explain a CSV file of link `counters`, beside the network's own, and how well each is explained.

    `classes` splits the traffic by shares. `unit`, such as "Mbps", is that of the rates that have none.
    """
    text, flows = _native.estimate(native(network), counters, locals())
    return _outcome(text) | {"flows": table(json.loads(flows))}


def report(
    network: Network,
    *,
    flows: int | None = None,
    failures: int | None = None,
    horizon: float | None = None,
    max_utilization: float | None = None,
    max_failed_utilization: float | None = None,
    model: str = "auto",
    verify: bool = False,
    verify_packets: float | None = None,
    seed: int | None = None,
) -> str:
    """One HTML page that works offline, with at most so many `flows` and `failures`, and upgrades within `horizon` years."""
    return _native.report(native(network), locals())
