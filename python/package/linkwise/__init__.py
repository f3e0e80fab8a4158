"""End-to-end delay, jitter and loss in IP/DiffServ networks: a simulator's answer at a planner's speed.

>>> import linkwise
>>> network = linkwise.Network.from_dict({
...     "links": [{"from": "a", "to": "b", "capacity": "1 Gbps"}],
...     "flows": [{"from": "a", "to": "b", "rate": "400 Mbps"}],
... })
>>> linkwise.evaluate(network).summary["max_utilization"]
0.4

Rates and times that are passed as arguments are text with a unit, or numbers of bits a second and of seconds.
"""

from ._evaluator import Evaluator
from ._native import Error, __version__
from ._network import Network
from ._planning import dimension, estimate, forecast, headroom, optimize, report, sweep, what_if
from ._result import Result, evaluate, simulate

__all__ = [
    "Error",
    "Evaluator",
    "Network",
    "Result",
    "__version__",
    "dimension",
    "estimate",
    "evaluate",
    "forecast",
    "headroom",
    "optimize",
    "report",
    "simulate",
    "sweep",
    "what_if",
]
