"""The manual's first two pages, followed as written."""

import json
import os
import re
import subprocess
import sys

import onnx
from product import PATIENCE, ROOT, TTQ


def follow(page, folder):
    """Saves each YAML block under the name in its first line, runs the others, and returns what they printed."""
    printed = ""
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S):
        if language == "yaml":
            (folder / text.split()[1]).write_text(text)
            continue
        command = {"sh": ["bash", "-euc", text], "python": [sys.executable, "-c", text]}[language]
        env = os.environ | {"PATH": f"{TTQ.parent}:{os.environ['PATH']}"}
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=PATIENCE)
        assert done.returncode == 0, done.stderr
        assert "ttq: warning" not in done.stderr
        printed += done.stdout
    return printed


def test_a_first_sweep(tmp_path):
    printed = follow("first-sweep.md", tmp_path)
    assert re.search(r"error % +float % +zeros % +front +bytes", printed)
    results = json.loads((tmp_path / "results/results.json").read_text())
    assert [round(row["sparsity"], 2) for row in results] == [0, 0.4, 0.9]
    assert max(row["error"] for row in results) < 25
    assert (tmp_path / "results/report.html").exists()
    onnx.checker.check_model(tmp_path / "model.onnx")


def test_your_own_network_and_data(tmp_path):
    assert "boot" in follow("your-own.md", tmp_path).splitlines()[-1].removeprefix("photos/boot")
    results = json.loads((tmp_path / "mine/results.json").read_text())
    assert [row["validation_error"] < 10 for row in results] == [True] * 3
