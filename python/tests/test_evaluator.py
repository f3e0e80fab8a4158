import numpy as np
import pandas as pd
import pytest

import linkwise


def test_each_change_follows_mm1_and_is_undone(triangle):
    evaluator = linkwise.Evaluator(linkwise.Network.from_dict(triangle))
    first = evaluator.evaluate()
    for change, delay in [
        (lambda: evaluator.set_metric("a->b", np.int64(3)), 0.005 + 1 / 600),
        (lambda: evaluator.set_metric("b->a", 3, one_way=True), 1 / 600),
        (lambda: evaluator.set_capacity("a->b", "2 Mbps"), 1 / 1600),
        (lambda: evaluator.set_rates({"f": 9e5}), 1 / 100),
        (lambda: evaluator.set_rates(pd.Series({"f": 8e5})), 1 / 200),
        (lambda: evaluator.set_rates(np.array([5e5])), 1 / 500),
        (lambda: evaluator.set_paths("f", ["a", "c", "b"]), 0.005 + 1 / 600),
        (lambda: evaluator.set_paths("f", [["a", "b"], ["a", "c", "b"]]), 0.0025 + 1 / 800),
        (lambda: evaluator.fail("a->b"), 0.005 + 1 / 600),
    ]:
        change()
        assert evaluator.evaluate().summary["mean_delay_s"] == pytest.approx(delay)
        assert evaluator.undo()
    assert not evaluator.undo()
    evaluator.fail("b")
    assert first.flows["delay_s"] == pytest.approx([1 / 600])
    evaluator.restore("b")
    assert evaluator.evaluate().summary == first.summary


def test_weights_and_percentiles_equal_a_fresh_evaluation(wan):
    evaluator = linkwise.Evaluator(wan)
    before = evaluator.evaluate().flows
    evaluator.set_weights("core", {"video": 0.1})
    found, fresh = evaluator.evaluate(percentiles=[99]), linkwise.evaluate(evaluator.network, percentiles=[99])
    assert found.flows["p99_s"] == pytest.approx(fresh.flows["p99_s"], rel=1e-9)
    assert "p99_s" not in before
    assert (found.flows["delay_s"] > before["delay_s"])[before["class"] == "video"].all()


@pytest.mark.parametrize("metric", [0, -1, 1.5, 2**40, float("nan")])
def test_a_bad_metric_is_refused(wan, metric):
    evaluator = linkwise.Evaluator(wan)
    with pytest.raises(linkwise.Error, match="help"):
        evaluator.set_metric("paris->lyon", metric)
    assert not evaluator.undo()


def test_a_verdict_in_doubt_says_why_and_can_be_verified():
    # M/D/1 has a delay of 1.5 ms.
    flow = {"from": "a", "to": "b", "rate": "500 kbps", "packet_size": "1000 bit", "sla": {"delay": "1.54 ms"}}
    network = linkwise.Network.from_dict({"links": [{"from": "a", "to": "b", "capacity": "1 Mbps"}], "flows": [flow]})
    assert linkwise.evaluate(network).flows["doubt"][0] == ("close to a bound",)

    verified = linkwise.evaluate(network, verify=True, percentiles=[99], seed=3)
    assert verified.flows["verified"][0] and verified.summary["doubtful"] == 0
    assert abs(verified.flows["delay_s"][0] - 1.5e-3) < 2 * verified.flows["delay_ci_s"][0]
    assert verified.flows["p99_ci_s"][0] > 0
    assert linkwise.dimension(network)["verification"] == {"verified": ["a->b"], "doubtful": []}
    assert linkwise.dimension(network, verify=False)["verification"]["doubtful"] == ["a->b"]
