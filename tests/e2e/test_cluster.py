"""A coordinator and workers as separate processes, driven by the command line."""

import contextlib
import csv
import io
import json
import os
import re
import shutil
from pathlib import Path

import pytest
from product import fetch, is_running, ttq, ttq_json, until

ENDLESS = {"steps": 10**7, "checkpoint_every": 20}


def scrape(process):
    address = process.said(r"Metrics are at (\S+)")
    assert address.startswith("http://127.0.0.1:")
    lines = [line.rsplit(" ", 1) for line in fetch(address).splitlines() if line.startswith("ttq_")]
    return {name: float(value) for name, value in lines}


def listening_addresses(pid):
    sockets = set()
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            sockets.add(os.readlink(link))
    rows = [line.split() for name in ("tcp", "tcp6") for line in Path("/proc/net", name).read_text().splitlines()[1:]]
    return [row[1].split(":")[0] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in sockets]


@pytest.mark.quick
def test_a_sweep_runs_as_gangs_across_two_workers(cluster, spec, small_data, tmp_path):
    for name in "ab":
        cluster.start_worker(name, "--slots", 1, "--data-root", small_data.parent)
    name = "=猫\x1b[31m"
    file = spec(
        name=name,
        data={"path": "small"},
        train={"steps": 30},
        resources={"ranks": 2},
        sweep={"quant.sparsity": [0.3, 0.7]},
    )
    assert cluster.submit(file) == "e1"
    assert "Best ternary model" in cluster.ttq("watch", "e1").stdout
    assert cluster.ttq("wait", "e1").stdout == ""

    results = cluster.json("results", "e1")
    assert [row["sparsity"] for row in results] == pytest.approx([0.3, 0.7], abs=0.001)
    table = list(csv.DictReader(io.StringIO(cluster.ttq("results", "e1", "--csv").stdout)))
    assert [(row["quant.sparsity"], float(row["error"])) for row in table] == [
        ("0.3", results[0]["error"]),
        ("0.7", results[1]["error"]),
    ]
    assert [(row["name"], row["state"]) for row in cluster.json("ls")] == [(name, "succeeded")]
    assert (
        "\x1b" not in cluster.ttq("ls").stdout + cluster.ttq("show", "e1").stdout + cluster.ttq("show", "e1-t1").stdout
    )
    assert cluster.json("show", "e1")["spec"]["sweep"] == {"quant.sparsity": [0.3, 0.7]}
    assert [(worker["name"], worker["free_slots"]) for worker in cluster.json("workers")] == [("a", 1), ("b", 1)]
    assert "Attempt 1 starts on a, b" in cluster.ttq("logs", "e1-t2").stdout

    rows = cluster.json("metrics", "e1-t2")
    assert [row["step"] for row in rows] == list(range(1, 31))
    assert rows[-1]["error"] == results[1]["error"]
    assert rows[-1]["loss"] < rows[0]["loss"]
    cluster.ttq("get", "e1-t2", "-o", tmp_path / "m.ttq")
    summary = ttq_json("inspect", tmp_path / "m.ttq")
    assert summary["weights_sha256"] == results[1]["weights_sha256"]
    for streamed, stored in zip(rows[-1]["layers"], summary["layers"][1:-1], strict=True):
        assert [streamed[key] for key in ("name", "wp", "wn", "zero")] == [
            stored[key] for key in ("name", "wp", "wn", "sparsity")
        ]
        assert streamed["negative"] + streamed["zero"] + streamed["positive"] == pytest.approx(1)
        assert streamed["delta"] > 0
    assert "layer3.0.conv2" in cluster.ttq("metrics", "e1-t2", "--layers").stdout

    # A finished trial is a start, and its settings are an experiment file.
    (tmp_path / "again.json").write_text(json.dumps(cluster.json("show", "e1-t2")["spec"]))
    again = cluster.submit(tmp_path / "again.json", "--set", "model.init=e1-t2", "--set", "train.steps=0")
    assert cluster.json("wait", again)[0]["weights_sha256"] == results[1]["weights_sha256"]


def test_a_running_trial_streams_and_can_be_cancelled(cluster, spec, tmp_path):
    worker = cluster.start_worker("a", "--slots", 2)
    cluster.submit(spec(train=ENDLESS, resources={"ranks": 2}, sweep={"train.seed": [1, 2]}))
    follower = cluster.start("logs", "e1-t1", "-f", "--coordinator", cluster.address)
    until(lambda: cluster.json("show", "e1-t1")["model_bytes"])
    assert (
        cluster.json("get", "e1-t1", "-o", tmp_path / "m.ttq")["step"]
        == ttq_json("inspect", tmp_path / "m.ttq")["step"]
        >= 20
    )
    assert "has no model" in cluster.ttq("get", "e1-t2", status=1).stderr
    assert cluster.json("show", "e1-t2")["message"] == "Waiting for 2 free slots."

    samples = scrape(cluster.coordinator)
    assert (
        samples['ttq_trials{state="running"}'] == samples['ttq_trials{state="queued"}'] == samples["ttq_workers"] == 1
    )
    assert samples['ttq_trial_step{experiment="e1",trial="e1-t1"}'] >= 20
    assert samples[
        'ttq_layer_weights_ratio{experiment="e1",layer="layer2.0.conv1",sign="zero",trial="e1-t1"}'
    ] == pytest.approx(0.55, abs=0.001)
    assert scrape(worker)["ttq_worker_ranks_running"] == 2

    pids = [rank["pid"] for rank in cluster.json("show", "e1-t1")["ranks"]]
    for pid in [*pids, worker.popen.pid, cluster.coordinator.popen.pid]:
        assert set(listening_addresses(pid)) <= {"0100007F", "0000000000000000FFFF00000100007F"}
    assert listening_addresses(cluster.coordinator.popen.pid)

    assert cluster.json("cancel", "e1") == {"cancelled": 2}
    assert [row["state"] for row in cluster.json("wait", "e1", status=1)] == ["cancelled"] * 2
    assert "Cancelled" in follower.popen.stdout.read()
    assert not any(map(is_running, pids))
    assert not any(name.startswith("ttq_trial_") for name in scrape(cluster.coordinator))


def test_a_trial_waits_for_its_data_and_says_why(cluster, spec, small_data, tmp_path):
    cluster.submit(spec(data={"path": "late"}))
    assert cluster.json("show", "e1-t1")["message"] == "Waiting for a worker: none is connected."
    (tmp_path / "root").mkdir()
    cluster.start_worker("a", "--data-root", tmp_path / "root")
    until(
        lambda: re.search(
            r"has the data late\. On a, there is nothing at .*root/late", cluster.json("show", "e1-t1")["message"]
        )
    )
    (tmp_path / "root/late").mkdir()
    until(lambda: "holds no data set" in cluster.json("show", "e1-t1")["message"])
    shutil.copytree(small_data, tmp_path / "root/late", dirs_exist_ok=True)
    cluster.ttq("wait", "e1")


def test_ranks_that_see_different_data_fail(cluster, spec, small_data, tmp_path):
    other = shutil.copytree(small_data, tmp_path / "root/small")
    for kind in ("images-idx3", "labels-idx1"):
        shutil.copy(other / f"t10k-{kind}-ubyte.gz", other / f"train-{kind}-ubyte.gz")
    cluster.start_worker("a", "--slots", 1, "--data-root", small_data.parent)
    cluster.start_worker("b", "--slots", 1, "--data-root", other.parent)
    cluster.submit(spec(data={"path": "small"}, resources={"ranks": 2}))
    assert "The ranks see different data" in cluster.ttq("wait", "e1", status=1).stderr


def test_mistakes_name_their_cause(cluster, spec, tmp_path):
    assert "There is no experiment e9" in cluster.ttq("results", "e9", status=2).stderr
    assert "Name one of its trials" in cluster.ttq("logs", "e1", status=2).stderr
    assert "no such trial" in cluster.ttq("submit", spec(model={"init": "e9-t1"}), status=2).stderr
    assert "must be a number" in cluster.ttq("submit", spec(sweep={"quant.sparsity": [0.5, 50]}), status=2).stderr
    assert ttq_json("ls", env={"TTQ_COORDINATOR": cluster.address}) == []
    assert ttq_json("ls", "--coordinator", cluster.address, env={"TTQ_COORDINATOR": "no address"}) == []
    assert "Another coordinator" in ttq("coordinator", "--state", tmp_path / "state", "--listen", "0", status=1).stderr
    other = ["coordinator", "--state", tmp_path / "other", "--metrics", "0"]
    assert "port is in use" in ttq(*other, "--listen", cluster.address, status=1).stderr
    cluster.coordinator.end()
    assert "No coordinator answers" in cluster.ttq("wait", "e1", status=1).stderr
