"""Times, from Python: set a random metric, read the summary, undo. Takes NET and SCALE."""

import random
import sys
import time

import linkwise

CHANGES = 300


def main(path: str, scale: str) -> None:
    """Prints the mean time of a change, as `peers.sh` reads it."""
    evaluator, rng = linkwise.Evaluator(linkwise.Network.load(path).scaled(float(scale))), random.Random(1)
    links = evaluator.evaluate().links
    start = time.perf_counter()
    for _ in range(CHANGES):
        evaluator.set_metric(rng.choice(links["name"]), rng.randint(1, links["metric"].max()))
        _ = evaluator.evaluate().summary
        evaluator.undo()
    print(f"python_metric_change_seconds {(time.perf_counter() - start) / CHANGES:.5f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
