import contextlib
import importlib
import itertools
import json
import os
import subprocess
from pathlib import Path

import faults
import hosts
import pytest
from product import Cluster, ttq_json
from reference import write_idx_set


def slow(*arguments):
    """One case of a parametrized test, which only ./dev test --slow runs."""
    return pytest.param(*arguments, marks=pytest.mark.slow)


def pytest_terminal_summary(terminalreporter):
    left_out = terminalreporter.stats.get("deselected", [])
    if count := sum(test.get_closest_marker("slow") is not None for test in left_out):
        terminalreporter.write_line(f"{count} slow tests were left out. ./dev test --slow includes them.")


def folder_from(variable, content):
    if variable not in os.environ:
        pytest.skip(f"needs {content}; set {variable} to their folder")
    return Path(os.environ[variable])


@pytest.fixture
def reference_data():
    return folder_from("TTQ_TEST_DATA", "cifar-10-batches-bin/ and the published baselines/")


@pytest.fixture
def peer(monkeypatch):
    monkeypatch.syspath_prepend(folder_from("TTQ_TEST_PEERS", "ttq_torch.py and its data"))
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    return importlib.import_module("ttq_torch")


@pytest.fixture(scope="session")
def small_data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sets") / "small"
    write_idx_set(folder)
    return folder


def spec_writer(folder, data):
    """Writes a quick experiment, with the given sections merged in."""
    numbers = itertools.count()

    def write(**sections):
        content = {
            "model": {"arch": "resnet8"},
            "data": {"path": str(data)},
            "train": {"steps": 5, "batch_size": 16, "precision": "fp32"},
            "resources": {"threads": 1, "device": "cpu"},
        }
        for name, value in sections.items():
            content[name] = {**content[name], **value} if name in content else value
        path = folder / f"spec-{next(numbers)}.json"
        path.write_text(json.dumps(content))
        return path

    return write


@pytest.fixture
def spec(tmp_path, small_data):
    return spec_writer(tmp_path, small_data)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(spec, out):
    return lambda status=0, **sections: ttq_json("run", spec(**sections), "--out", out, status=status)


@pytest.fixture
def processes(tmp_path):
    """A cluster with nothing started yet."""
    cluster = Cluster(tmp_path)
    yield cluster
    cluster.close()


@pytest.fixture
def cluster(processes):
    processes.start_coordinator()
    return processes


@pytest.fixture
def small_disk(tmp_path):
    """A cluster with nothing started yet, whose state will lie on a disk of 64 MB."""
    (folder := tmp_path / "state").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "ttq-test", folder], capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    cluster = Cluster(tmp_path)
    yield cluster
    cluster.close()
    subprocess.run(["umount", folder], check=True)


@pytest.fixture
def across_hosts(tmp_path, small_data):
    """A coordinator with TLS on one host, whose workers a and b will each have another."""
    with hosts.network(), contextlib.closing(Cluster(tmp_path)) as cluster:
        cluster.address, cluster.prefix = f"{hosts.ADDRESSES['head']}:7470", hosts.on("head")
        cluster.worker_prefixes = {name: hosts.on(name) for name in "ab"}
        cluster.common_worker_flags = ("--data-root", small_data)
        cluster.make_credentials(hosts.ADDRESSES["head"])
        cluster.start_coordinator(*faults.WORKER_TIMEOUT)
        yield cluster


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory, small_data):
    """The outcome of the faults' sweep on one worker, with no fault."""
    with contextlib.closing(Cluster(tmp_path_factory.mktemp("undisturbed"))) as cluster:
        cluster.start_coordinator()
        cluster.start_worker("a", "--slots", 2)
        file = spec_writer(cluster.folder, small_data)(**faults.SWEEP)
        results, histories = faults.outcome(cluster, cluster.submit(file, "--set=resources.hang_timeout=600"))
        assert [row["restarts"] for row in cluster.json("results", "e1")] == [0, 0]
        assert [len(history) for history in histories] == [faults.STEPS] * 2
        assert results[0]["weights_sha256"] != results[1]["weights_sha256"]
        return results, histories
