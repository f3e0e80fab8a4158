import networkx as nx
import numpy as np
import pandas as pd
import pytest

import linkwise
from linkwise import Network


def test_a_graph_is_routed_as_networkx_routes_it():
    graph, rng = nx.petersen_graph(), np.random.default_rng(1)
    for _, _, link in graph.edges(data=True):
        cost = rng.integers(1, 100)
        link.update(capacity=np.float64(1e15), cost=cost, delay=cost / 1000)
    network = Network.from_networkx(graph, {(0, node): 1e6 for node in range(1, 10)}, metric="cost")
    lengths = nx.single_source_dijkstra_path_length(graph, 0, weight="delay")
    assert linkwise.evaluate(network).flows["delay_s"] == pytest.approx([lengths[node] for node in range(1, 10)])


def test_a_directed_graph_has_one_way_links():
    graph = nx.MultiDiGraph([("a", "b"), ("a", "b")])
    flows = [{"from": "a", "to": "b", "rate": 1e6}, {"from": "b", "to": "a", "rate": "1 Mbps"}]
    result = linkwise.evaluate(Network.from_networkx(graph, flows, defaults={"capacity": "2 Mbps"}))
    assert result.utilizations.tolist() == [0.25, 0.25]
    assert result.flows["status"].tolist() == ["ok", "unrouted"]


def test_a_frame_with_empty_cells_is_a_list_of_tables(triangle):
    triangle["links"][0]["metric"] = 2
    framed = Network.from_dict(triangle | {"links": pd.DataFrame(triangle["links"])})
    assert linkwise.evaluate(framed).to_json() == linkwise.evaluate(Network.from_dict(triangle)).to_json()


def test_a_changed_network_is_saved(triangle, wan, tmp_path):
    for network, link in [(Network.from_dict(triangle), "a->b"), (wan, "paris->lyon")]:
        evaluator = linkwise.Evaluator(network)
        evaluator.set_metric(link, 77)
        evaluator.network.save(tmp_path / "new.toml")
        assert linkwise.evaluate(Network.load(tmp_path / "new.toml")).summary == evaluator.evaluate().summary
    assert [path.name for path in tmp_path.iterdir()] == ["new.toml"]


def test_errors_carry_the_commands_message(triangle, tmp_path):
    (tmp_path / "net.toml").write_text("[[links]]\nform = 'a'")
    with pytest.raises(linkwise.Error, match=r"net.toml:2:1: .*did you mean `from`") as caught:
        Network.load(tmp_path / "net.toml")
    assert (caught.value.file, caught.value.line) == (tmp_path / "net.toml", 2)
    with pytest.raises(ValueError, match=r"^links\[0\].capacity: .*unit"):
        Network.from_dict({"links": [{"from": "a", "to": "b", "capacity": 10}]})
    with pytest.raises(linkwise.Error, match=r"^survive: "):
        linkwise.forecast(Network.from_dict(triangle), survive="lynx")
    with pytest.raises(TypeError, match=r"Network\.load"):
        linkwise.evaluate("net.toml")


def test_nodes_of_any_type_name_their_routers():
    grid, ends = nx.grid_2d_graph(2, 2), ((0, 0), (1, 1))
    defaults = {"capacity": "1 Mbps"}
    evaluator = linkwise.Evaluator(Network.from_networkx(grid, pd.Series({ends: 4e5}), defaults=defaults))
    assert evaluator.evaluate().utilizations.max() == 0.2
    evaluator.set_paths("(0, 0)->(1, 1)", nx.shortest_path(grid, *ends))
    assert evaluator.evaluate().utilizations.max() == 0.4
    pinned = Network.from_networkx(
        nx.cycle_graph(3), [{"from": 0, "to": 1, "rate": 1e5, "path": [0, 2, 1]}], defaults=defaults
    )
    assert [linkwise.evaluate(network).utilizations.sum() for network in (pinned, pinned.failing(2))] == [0.2, 0.1]


@pytest.mark.parametrize(("attributes", "keywords"), [({"latency": 1}, {"delay": "latncy"}), ({"reverse": {}}, {})])
def test_attributes_that_would_be_misread_are_refused(attributes, keywords):
    with pytest.raises(linkwise.Error, match="attribute"):
        Network.from_networkx(nx.Graph([("a", "b", {"capacity": 1e6} | attributes)]), **keywords)


def test_saving_keeps_sheets_and_members_from_any_folder(tmp_path, monkeypatch):
    (tmp_path / "plans").mkdir()
    (tmp_path / "f.csv").write_text("from,to,Mbps\na,b,1\n")
    (tmp_path / "n.toml").write_text(
        "flows_csv = 'f.csv'\nlinks = [{from = 'a', to = 'b', capacity = '1 Mbps', members = 2}]"
    )
    monkeypatch.chdir(tmp_path)
    network = Network.load("n.toml").failing("a->b (one member)")
    monkeypatch.chdir("plans")
    network.save("new.toml")
    assert linkwise.evaluate(Network.load("new.toml")).summary["max_utilization"] == 0.5
    with pytest.raises(linkwise.Error, match="replace the input"):
        network.save("../f.csv")
