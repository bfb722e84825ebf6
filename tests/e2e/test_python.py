"""The Python client and its examples."""

import importlib
import os
import re
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest
from product import PATIENCE, ROOT, TTQ, ttq_json
from reference import FASHION, read_idx


@pytest.fixture
def ttq(monkeypatch):
    monkeypatch.setenv("TTQ_BINARY", str(TTQ))
    monkeypatch.syspath_prepend(ROOT / "python")
    return importlib.import_module("ttq")


def example(name, *arguments, **variables):
    env = os.environ | {"PYTHONPATH": str(ROOT / "python"), "TTQ_BINARY": str(TTQ), **variables}
    command = [sys.executable, ROOT / "examples/python" / name, *map(str, arguments)]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.quick
def test_a_dict_becomes_flat_rows_and_a_model(ttq, cluster, small_data, tmp_path, monkeypatch):
    cluster.start_worker("a")
    monkeypatch.chdir(small_data.parent)
    client = ttq.Client(cluster.address)
    experiment = {
        "model": {"arch": "resnet8"},
        "data": {"path": small_data.relative_to(small_data.parent)},
        "train": {"steps": np.int64(4), "batch_size": 16, "layer_metrics_every": 2},
        "sweep": {"quant.sparsity": np.array([0.3, 0.6])},
    }
    name = '--it\'s: $(a) "b" 😀'
    assert client.submit(experiment, {"name": name, "train.lr": 1e-05}) == "e1"
    results = client.wait("e1")
    assert results == client.results("e1")
    assert [(row["quant.sparsity"], round(row["sparsity"], 2)) for row in results] == [(0.3, 0.3), (0.6, 0.6)]
    assert cluster.json("show", "e1")["name"] == name

    metrics, layers = client.metrics("e1-t2"), client.layers("e1-t2")
    assert [row["step"] for row in metrics] == [1, 2, 3, 4]
    assert max(row["lr"] for row in metrics) <= 1e-05
    assert [row["zero"] for row in layers if row["step"] == 4] == pytest.approx([0.6] * 6, abs=0.001)
    assert not any(isinstance(cell, dict | list) for row in results + metrics + layers for cell in row.values())
    assert ttq_json("inspect", client.download("e1-t2", tmp_path))["weights_sha256"] == results[1]["weights_sha256"]
    assert "e1-t2" in client.report("e1", tmp_path / "report.html").read_text()


def test_wrong_input_raises_and_a_cancelled_trial_is_a_row(ttq, cluster, spec, tmp_path, monkeypatch):
    client = ttq.Client(cluster.address)
    with pytest.raises(ttq.InputError, match=r"Did you mean \S*sparsity"):
        client.submit(spec(), {"quant.sparsty": 0.5})
    with pytest.raises(ttq.InputError, match="There is no experiment e9"):
        client.results("e9")
    with pytest.raises(ttq.InputError, match="cannot be a set"):
        client.submit({"sweep": {"train.seed": {1, 2}}})
    client.cancel(client.submit(spec()))
    assert [row["state"] for row in client.wait("e1")] == ["cancelled"]
    with pytest.raises(ttq.Error, match="has no model"):
        client.download("e1-t1", tmp_path)
    monkeypatch.setenv("TTQ_BINARY", str(tmp_path / "ttq"))
    with pytest.raises(ttq.Error, match="was not found"):
        client.results("e1")


@pytest.mark.slow
def test_a_module_becomes_a_ternary_onnx_file_with_the_stated_error(out):
    stated = float(re.search(r"has (\S+) % error", example("module_to_onnx.py", "--out", out))[1])
    images = (read_idx(f"{FASHION}/t10k-images-idx3-ubyte.gz", 3)[:, None] / 255 - 0.286) / 0.353
    [logits] = onnxruntime.InferenceSession(out / "ternary.onnx").run(None, {"images": images.astype(np.float32)})
    error = 100 * np.mean(logits.argmax(1) != read_idx(f"{FASHION}/t10k-labels-idx1-ubyte.gz", 1))
    assert error == pytest.approx(stated, abs=0.03)
    assert error < 20


def test_optuna_drives_a_sweep(cluster, spec):
    cluster.start_worker("a", "--slots", 2)
    printed = example("optuna_search.py", spec(), "--trials", 3, TTQ_COORDINATOR=cluster.address)
    added = cluster.json("results", "e1")[1:]
    assert [row["sparsity"] for row in added] == pytest.approx(
        [r["params"]["quant.sparsity"] for r in added], abs=0.001
    )
    assert len(added) == 3
    sparsest = max(added, key=lambda row: row["sparsity"])
    assert f"{sparsest['trial']}: {sparsest['validation_error']:.2f} %" in printed
