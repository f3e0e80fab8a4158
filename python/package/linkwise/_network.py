"""Networks: reading them, and deriving one from another."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

from . import _description, _native

if TYPE_CHECKING:
    import networkx as nx


class Network:
    """A checked network. It never changes: its methods give new ones, and an `Evaluator` changes its own copy."""

    def __init__(self, native: _native.Network) -> None:
        """Not for direct use: see `load`, `from_toml`, `from_dict` and `from_networkx`."""
        if not isinstance(native, _native.Network):
            raise TypeError("make a network with Network.load, from_toml, from_dict or from_networkx")
        self._native = native

    @classmethod
    def _noted(cls, native: _native.Network) -> Network:
        for note in native.notes():
            warnings.warn(note, stacklevel=3)
        return cls(native)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Network:
        """Reads a network file. What was assumed or left out in reading it is issued as warnings."""
        return cls._noted(_native.Network.load(path))

    @classmethod
    def from_toml(cls, text: str) -> Network:
        """Reads the text of a network file. Its spreadsheets are relative to the working directory."""
        return cls._noted(_native.Network.from_toml(text))

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> Network:
        """Takes the keys and values of a network file, units included. A list of tables may be a pandas frame."""
        return cls(_native.Network.from_json(json.dumps(_description.plain(description))))

    @classmethod
    def from_networkx(
        cls,
        graph: nx.Graph[Any],
        flows: _description.Flows = (),
        *,
        capacity: str | None = None,
        delay: str | None = None,
        metric: str | None = None,
        **keys: Any,
    ) -> Network:
        """Makes a router of each node, named `str(node)`, and a link of each edge; one-way if the graph is directed.

        `flows` maps (from, to) to a rate, or lists flows as the network file does. Edges' attributes count that are
        named as keys of a link, but for `duplex` and `reverse`; `capacity`, `delay` and `metric` name others in their
        place. Capacities, delays and rates may be numbers, of bits a second and seconds. `keys` are further keys of the
        file, such as `defaults`.
        """
        renamed = {"capacity": capacity, "delay": delay, "metric": metric}
        attributes = {key: name for key, name in renamed.items() if name is not None}
        return cls.from_dict(_description.of_graph(graph, flows, attributes) | keys)

    @property
    def name(self) -> str | None:
        """The name that the description gives."""
        return self._native.name()

    @property
    def scenarios(self) -> list[str]:
        """The names of its scenarios."""
        return self._native.scenario_names()

    @property
    def periods(self) -> list[str]:
        """The names of its periods."""
        return self._native.period_names()

    def scaled(self, factor: float) -> Network:
        """With every flow's rate multiplied."""
        return Network(self._native.scaled(factor))

    def scenario(self, name: str) -> Network:
        """As one of its scenarios leaves it."""
        return Network(self._native.scenario(name))

    def period(self, name: str) -> Network:
        """With the traffic of one period."""
        return Network(self._native.period(name))

    def after_years(self, years: float) -> Network:
        """With the traffic after this much `growth`."""
        return Network(self._native.after_years(years))

    def failing(self, name: Hashable) -> Network:
        """With a link, a router or a shared-risk group down, or with "LINK (one member)"."""
        return Network(self._native.failing(str(name)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the description that it came from, with this network's capacities, metrics, weights and paths.

        Rates stay as they were described, and failures are not written. The file is written whole or not at all.
        If it is the one that was loaded, and has been edited since, that is an error and the result is put beside it.
        """
        self._native.save(path)

    def __repr__(self) -> str:
        routers, links, flows = self._native.counts()
        return f"<linkwise.Network: {routers} routers, {links} links, {flows} flows>"


def native(network: Network) -> _native.Network:
    """The compiled network inside one."""
    if not isinstance(network, Network):
        raise TypeError(f"expected a linkwise.Network, not {type(network).__name__}; read a file with Network.load")
    return network._native
