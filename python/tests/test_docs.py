import doctest
import re
import runpy
import shutil

from conftest import CHECKOUT

import linkwise


def test_the_manual_and_the_docstrings_run(tmp_path, monkeypatch):
    shutil.copytree(CHECKOUT / "networks", tmp_path / "networks")
    blocks = re.findall(r"```python\n(.*?)```", (CHECKOUT / "docs/python.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "manual.py").write_text("".join(blocks), "utf-8")
    monkeypatch.chdir(tmp_path)
    runpy.run_path("manual.py")
    assert linkwise.evaluate(linkwise.Network.load("sized.toml")).summary["sla_violations"] == 0
    outcome = doctest.testmod(linkwise)
    assert outcome.attempted > outcome.failed == 0


def test_the_example_lowers_the_delay(capsys):
    runpy.run_path(str(CHECKOUT / "python/examples/metric_search.py"), run_name="__main__")
    before, after = map(float, re.findall(r"[\d.]+", capsys.readouterr().out))
    assert after < 0.95 * before
