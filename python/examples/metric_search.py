"""Lowers the mean delay in a networkx graph by changing one metric at a time."""

import math
import random

import networkx as nx

import linkwise

LARGEST_METRIC = 20


def small_world(rng: random.Random) -> linkwise.Network:
    """Twenty routers, with traffic between all of them and the busiest link 95% full."""
    graph = nx.connected_watts_strogatz_graph(20, 4, 0.3, seed=rng.randrange(2**32))
    for _, _, link in graph.edges(data=True):
        link.update(capacity=rng.choice([10e6, 40e6]), delay=rng.uniform(0.001, 0.005), metric=LARGEST_METRIC // 2)
    demands = {(a, b): rng.expovariate(1 / 1e5) for a in graph for b in graph if a != b}
    network = linkwise.Network.from_networkx(graph, demands)
    return network.scaled(0.95 / linkwise.evaluate(network).summary["max_utilization"])


def mean_delay(evaluator: linkwise.Evaluator) -> float:
    """In seconds, and infinite under overload."""
    result = evaluator.evaluate()
    # Utilizations need no queue solved, so an overload is turned down cheaply.
    return math.inf if result.utilizations.max() >= 1 else result.summary["mean_delay_s"]


def search(evaluator: linkwise.Evaluator, rng: random.Random, moves: int) -> float:
    """Leaves the evaluator at the best metrics that were found, and gives their delay."""
    links, best = evaluator.evaluate().links["name"], mean_delay(evaluator)
    for _ in range(moves):
        evaluator.set_metric(rng.choice(links), rng.randint(1, LARGEST_METRIC))
        delay = mean_delay(evaluator)
        if delay <= best:
            best = delay
        else:
            evaluator.undo()
    return best


def main() -> None:
    """Prints the delay before and after."""
    rng = random.Random(1)
    evaluator = linkwise.Evaluator(small_world(rng))
    before = mean_delay(evaluator)
    print(f"mean delay: {1000 * before:.2f} ms before, {1000 * search(evaluator, rng, 2000):.2f} ms after")


if __name__ == "__main__":
    main()
