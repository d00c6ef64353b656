"""The examples in the pages on the output policy and on online agents."""

import re
from pathlib import Path

import numpy as np
import pytest


def run_examples(page):
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    return names


def test_the_output_policy_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples("output-policy.md")
    returns = names["sample"].returns.values
    error = returns.std(0) / np.sqrt(len(returns))
    assert (np.abs(returns.mean(0) - names["bound"].value.values) < 4.5 * error).all()


def test_the_online_page():
    pytest.importorskip("pettingzoo")
    cells = [agent.inspect(0, 0) for agent in run_examples("online.md")["agents"].values()]
    assert all(cell.visits == 1_000 and cell.used > 950 and cell.skipped > 0 for cell in cells)
    assert min(cell.policy[0] for cell in cells) > 0.7  # They coordinate on the better action.
