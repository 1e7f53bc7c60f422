import re
import runpy
import sys
from pathlib import Path

import pytest

import jaxflow as jf

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


def test_the_readmes_code_runs(tmp_path, monkeypatch, demo):
    monkeypatch.chdir(tmp_path)
    demo.rename("flow_m3s").to_csv("gauge.csv", index_label="date")
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    exec(code, {})
    assert jf.load("gauge.fit").record.sum() == pytest.approx(demo.sum())
    assert (tmp_path / "report.html").stat().st_size > 10_000
