import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import linkwise

unix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")


@unix_only
@pytest.mark.parametrize(
    "endless",
    [
        lambda network: linkwise.simulate(network, packets=1e11),
        lambda network: linkwise.optimize(network, "metrics", "delay", time="1 h"),
    ],
)
def test_a_long_call_lets_other_threads_run_and_ends_on_ctrl_c(wan, endless):
    # The timer's thread needs the GIL to send the signal.
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        endless(wan)
    assert linkwise.evaluate(wan).summary["flows"] == 9


def test_threads_may_share_an_evaluator(wan):
    evaluator = linkwise.Evaluator(wan)
    with ThreadPoolExecutor(4) as threads:
        summaries = list(threads.map(lambda _: evaluator.evaluate().summary, range(40)))
    assert summaries == 40 * [linkwise.evaluate(wan).summary]


@unix_only
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_starts_threads_of_its_own(wan):
    expected, context = linkwise.evaluate(wan).summary, multiprocessing.get_context("fork")
    answers = context.Queue()
    context.Process(target=lambda: answers.put(linkwise.evaluate(wan).summary), daemon=True).start()
    assert answers.get(timeout=60) == expected
