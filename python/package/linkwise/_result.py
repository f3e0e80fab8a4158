"""Every flow's and every link's figures, by model or by simulation."""

import json
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._network import Network, native
from ._tables import Table, table


class Result:
    """The figures of a network at one moment. An `Evaluator`'s are worked out when they are first read.

    Tables are dictionaries of numpy arrays, in file order and under the keys of the command's JSON, with NaN for a
    figure that is unbounded or undefined. `pandas.DataFrame` takes them as they are.
    """

    def __init__(self, source: _native.Evaluation | _native.Solution) -> None:
        """Not for direct use: see `evaluate`, `simulate` and `Evaluator.evaluate`."""
        self._source = source

    @cached_property
    def _evaluation(self) -> _native.Evaluation:
        return self._source if isinstance(self._source, _native.Evaluation) else self._source.evaluation([])

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The network as a whole: `max_utilization`, `mean_delay_s` (None if unbounded), `loss`, `sla_violations`..."""
        summary: dict[str, Any] = json.loads(self._source.summary())
        return summary

    @cached_property
    def utilizations(self) -> NDArray[np.float64]:
        """The same as `links["utilization"]`, and much sooner from an `Evaluator`: it needs no queue solved."""
        return self._source.utilizations()

    @cached_property
    def flows(self) -> Table:
        """A row for each flow. Percentiles are under keys such as `p99_s`."""
        return self._evaluation.flows()

    @cached_property
    def links(self) -> Table:
        """A row for each direction of each link."""
        return self._evaluation.links()

    @cached_property
    def classes(self) -> Table:
        """A row for each class that has traffic on a direction of a link."""
        return self._evaluation.classes()

    @property
    def warnings(self) -> list[str]:
        """What the figures do not say themselves: overload, a model outside its assumptions, a solver that gave up."""
        return self._evaluation.warnings()

    @property
    def period(self) -> str | None:
        """The period that was taken, if the network has some."""
        return self._evaluation.period()

    def hops(self, flow: str) -> Table:
        """A row for each link that the named flow crosses, in order of travel."""
        return table(json.loads(self._evaluation.hops(flow)))

    def to_json(self) -> str:
        """All of it, as the command gives it with `--format json`."""
        return self._evaluation.json()

    def __repr__(self) -> str:
        return f"<linkwise.Result: {self.summary}>"


def evaluate(
    network: Network,
    *,
    percentiles: ArrayLike = (),
    model: str = "auto",
    verify: bool = False,
    verify_packets: float | None = None,
    seed: int | None = None,
) -> Result:
    """Solves each link with a queueing model. `percentiles` of delay are in percent.

    A network with periods is taken in its busiest, and a warning names any in which SLAs are missed. With `verify`,
    flows in doubt get their figures by simulation, with this `seed` and in runs of up to `verify_packets`.
    """
    return Result(_native.evaluate(native(network), locals()))


def simulate(
    network: Network,
    *,
    packets: float | None = None,
    seed: int | None = None,
    replications: int | None = None,
    precision: float | None = None,
    max_packets: float | None = None,
    percentiles: ArrayLike = (),
) -> Result:
    """Simulates `packets` packets, a million by default. The same `seed` gives the same result.

    With a `precision`, the run is doubled until the 95% interval of every flow's delay is within that fraction of it,
    or until it would pass `max_packets`.
    """
    return Result(_native.simulate(native(network), locals()))
