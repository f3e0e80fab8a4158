import json
import math

import numpy as np
import pandas as pd
import pytest
from conftest import CHECKOUT, WAN

import linkwise


def assert_holds_records(table, records):
    assert len(pd.DataFrame(table)) == len(records) > 0
    for row, record in enumerate(records):
        percentiles = {f"p{level}_s": delay for level, delay in record.pop("percentiles_s", {}).items()}
        margins = {f"p{level}_ci_s": margin for level, margin in record.pop("percentiles_ci_s", {}).items()}
        for key, expected in (record | percentiles | margins).items():
            if key == "classes" or key.endswith("_histogram"):
                continue
            found = table[key][row]
            if expected is None:
                assert found is None or math.isnan(found), key
            else:
                assert found == (tuple(expected) if isinstance(expected, list) else expected), key


@pytest.mark.parametrize(("name", "scale"), [("wan", 2), ("branches", 1), ("abilene", 3)])
@pytest.mark.parametrize("job", ["eval", "simulate"])
def test_tables_hold_all_of_the_commands_json(command, name, scale, job):
    path = CHECKOUT / f"networks/{name}.toml"
    network, levels = linkwise.Network.load(path).scaled(scale), [50, 99.9]
    if job == "eval":
        result, flags = linkwise.evaluate(network, percentiles=levels), []
    else:
        result, flags = linkwise.simulate(network, packets=5e4, percentiles=levels), ["--packets", "50k"]
    expected = command(job, path, "--scale", scale, "--percentiles", "50,99.9", *flags)
    assert json.loads(result.to_json()) == expected
    assert (result.summary, result.warnings) == (expected["summary"], expected["warnings"])
    assert_holds_records(result.classes, [row for link in expected["links"] for row in link["classes"]])
    assert_holds_records(result.flows, expected["flows"])
    assert_holds_records(result.links, expected["links"])


def test_figures_follow_mm1_and_overload_is_nan(triangle):
    network = linkwise.Network.from_dict(triangle)
    assert linkwise.evaluate(network).flows["delay_s"] == pytest.approx([1 / 600])
    assert linkwise.evaluate(network.failing("a->b")).hops("f")["link"].tolist() == ["a->c", "c->b"]
    overloaded = linkwise.evaluate(network.after_years(5))
    assert np.isnan(overloaded.flows["delay_s"]).all() and overloaded.summary["mean_delay_s"] is None
    assert overloaded.warnings


def test_a_sweep_of_failures_is_the_commands(wan, command):
    found = pd.DataFrame(linkwise.what_if(wan, ["links", "routers"])["scenarios"])
    expected = pd.json_normalize(command("whatif", WAN, "--fail", "links,routers")["scenarios"])
    columns = ["name", "holds", "summary.max_utilization", "summary.mean_delay_s", "others.unrouted"]
    pd.testing.assert_frame_equal(found[columns], expected[columns])


def test_planning_follows_arithmetic(triangle):
    network = linkwise.Network.from_dict(triangle)
    assert linkwise.headroom(network, "links")["factor"] == pytest.approx(2, rel=2e-3)
    assert linkwise.forecast(network, 4)["links"]["due_years"][0] == pytest.approx(math.log(2, 1.25), rel=1e-3)
    assert np.isnan(linkwise.forecast(network, 1)["links"]["due_years"]).all()
    points = linkwise.sweep(network, "capacity:a->b", ["500 kbps", 2e6])["points"]
    assert points["summary.mean_delay_s"] == pytest.approx([1 / 100, 1 / 1600])
    sized = linkwise.dimension(network, {"100 kbps": 1, 2e6: 2}, survive="links")
    assert (sized["cost"], linkwise.evaluate(sized["network"]).summary["max_utilization"]) == (6, 0.2)
    tuned = linkwise.optimize(network, "metrics", "utilization", iterations=200)
    assert linkwise.evaluate(tuned["network"]).summary["max_utilization"] == pytest.approx(0.2)
    assert "Every SLA is met" in linkwise.report(network)


def test_between_neighbours_the_estimated_flows_are_the_counters(triangle, tmp_path):
    (tmp_path / "counters.csv").write_text("from,to,rate\na,b,300\nb,a,100\na,c,50\nc,a,50\nc,b,70\nb,c,20\n")
    bare = triangle | {"flows": []}
    flows = linkwise.estimate(linkwise.Network.from_dict(bare), tmp_path / "counters.csv", unit="kbps")["flows"]
    assert sorted(flows["rate_bps"]) == pytest.approx([2e4, 5e4, 5e4, 7e4, 1e5, 3e5], rel=1e-3)
