import json
import os
import subprocess
from pathlib import Path

import pytest

import linkwise

CHECKOUT = Path(__file__).parents[2]
WAN = CHECKOUT / "networks/wan.toml"


@pytest.fixture
def wan():
    return linkwise.Network.load(WAN)


@pytest.fixture
def triangle():
    """An M/M/1 queue at a load of 0.4, which serves 1000 packets a second; and a detour over another, 5 ms long."""
    return {
        "growth": "25%",
        "defaults": {"capacity": "1 Mbps"},
        "classes": [{"name": "data", "packet_size": {"mean": "1000 bit", "scv": 1}, "sla": {"delay": "10 ms"}}],
        "links": [
            {"from": "a", "to": "b"},
            {"from": "a", "to": "c", "delay": "5 ms"},
            {"from": "c", "to": "b", "capacity": "1000 Tbps"},
        ],
        "flows": [{"name": "f", "from": "a", "to": "b", "rate": "400 kbps"}],
    }


@pytest.fixture
def command():
    """Runs the command, which LINKWISE names or `cargo build` has made, and gives its JSON."""
    program = os.environ.get("LINKWISE", CHECKOUT / "target/debug/linkwise")

    def run(*words):
        return json.loads(subprocess.check_output([program, *map(str, words), "--format", "json"]))

    return run
