"""A network that is changed and evaluated again and again."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, SupportsFloat, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._network import Network, native
from ._result import Result


class Evaluator:
    """Changes its own copy of a network, and works out again only what each change touches.

    Its results equal those of `evaluate` on its `network`, to nine digits. A change that raises an error changes
    nothing. Links are named by their `name`, or as "from->to". Of several periods, each result takes the one that
    is then the busiest.
    """

    def __init__(self, network: Network, *, model: str = "auto") -> None:
        self._native = _native.Evaluator(native(network), model)

    @property
    def network(self) -> Network:
        """The network with all changes so far."""
        return Network(self._native.network())

    def set_metric(self, link: str, metric: SupportsFloat, *, one_way: bool = False) -> None:
        """Sets a link's metric: in both directions if they have the same, unless `one_way`; else in the named one."""
        self._native.set_metric(link, metric, one_way)

    def set_capacity(self, link: str, capacity: float | str) -> None:
        """Sets the capacity of each of a link's lines, or its shaped rate. Both directions change if they have the same."""
        self._native.set_capacity(link, capacity)

    def set_weights(self, profile: str, weights: Mapping[str, float]) -> None:
        """Sets the weights of some classes in a QoS profile, on the scale of those that stay."""
        self._native.set_weights(profile, weights)

    def set_rates(self, rates: Mapping[str, float | str] | Sequence[float | str] | NDArray[Any]) -> None:
        """Sets the rates of the flows that a mapping names, or of every flow in file order.

        A rate is that of all of a flow's sources together, as in a result, and holds in every period.
        """
        if isinstance(rates, Mapping):
            self._native.set_rates(rates)
        elif hasattr(rates, "keys") and all(isinstance(name, str) for name in rates.keys()):  # noqa: SIM118
            # A pandas series with the flows' names as its index.
            self._native.set_rates(cast("Mapping[str, float]", rates))
        else:
            self._native.set_all_rates(rates.tolist() if isinstance(rates, np.ndarray) else list(rates))

    def set_paths(self, flow: str, paths: Iterable[Any] | None, shares: Sequence[float] | None = None) -> None:
        """Pins a flow to a path, which is a list of routers, or to several such lists. None frees it.

        The `shares` of several paths add up to 1, and are equal by default.
        """
        routes = [] if paths is None else list(paths)
        # A tuple may be a node of networkx.
        if routes and not isinstance(routes[0], list | np.ndarray):
            routes = [routes]
        parts = [1 / len(routes) for _ in routes] if shares is None else list(shares)
        if len(parts) != len(routes):
            raise _native.Error(f"there are {len(parts)} shares for {len(routes)} paths; help: give one for each")
        self._native.set_paths(flow, [([str(step) for step in route], part) for route, part in zip(routes, parts)])

    def fail(self, name: Hashable) -> None:
        """Takes down a link, a router or a shared-risk group, or "LINK (one member)"."""
        self._native.fail(str(name))

    def restore(self, name: Hashable) -> None:
        """Ends a failure that `fail` began. A link stays down while any other failure holds it so."""
        self._native.restore(str(name))

    def undo(self) -> bool:
        """Takes back the last change that has not been taken back. False if there is none."""
        return self._native.undo()

    def evaluate(self, *, percentiles: ArrayLike = ()) -> Result:
        """The figures as the network is now; later changes leave them so. `percentiles` of delay are in percent."""
        solution, levels = self._native.evaluate(), np.ravel(percentiles).tolist()
        return Result(solution.evaluation(levels) if levels else solution)
