"""A step on pretended GPUs: its launches and waits, its CUDA graph, and its precision."""

import importlib
import os
import re
from dataclasses import dataclass
from statistics import median

import networks
import pictures
import pytest
import torch
from conftest import spec_writer
from product import ROOT, Cluster, until
from reference import resnet8

PRETEND = ROOT / "build/pretend/ttq"
# The capture is at step 11. The rate falls with each step, so a graph that had kept it would show.
STEPS = {"steps": 16, "batch_size": 4, "layer_metrics_every": 2}
FEW = {"test_limit": 10}


@dataclass
class Outcome:
    result: dict
    rows: list
    log: str
    # Of each rank.
    traces: list

    @property
    def numbers(self):
        timings = ("images_per_second", "data_wait_seconds", "all_reduce_seconds")
        rows = [{name: value for name, value in row.items() if name not in timings} for row in self.rows]
        return self.result["weights_sha256"], rows


class Gpus:
    """A coordinator, and a worker with pretended GPUs."""

    def __init__(self, folder, data, **settings):
        self.cluster, self.spec, self.traces = Cluster(folder), spec_writer(folder, data), folder / "traces"
        self.folder = folder
        self.traces.mkdir()
        self.cluster.start_coordinator()
        flags = ("--coordinator", self.cluster.address, "--work-dir", folder / "work", "--metrics", 0)
        # The prefix puts the pretended ttq in the place of the real one.
        self.worker = self.cluster.start(
            *("worker", "--device", "cuda", *flags),
            prefix=("bash", "-c", f'exec "{PRETEND}" "$@"'),
            env={**os.environ, "FAKE_HOST": str(folder), "FAKE_TRACE": str(self.traces), **settings},
        )

    def submit(self, data=None, train=None, resources=None, **sections):
        self.worker.said("(Attached)")
        self.earlier = set(self.traces.iterdir())
        resources = {"device": "cuda", **(resources or {})}
        file = self.spec(
            data={**FEW, **(data or {})}, train={**STEPS, **(train or {})}, resources=resources, **sections
        )
        return f"{self.cluster.submit(file)}-t1"

    def outcome(self, trial, status=0):
        (result,) = self.cluster.json("wait", trial, status=status)
        traces = [path.read_text().splitlines() for path in set(self.traces.iterdir()) - self.earlier]
        return Outcome(result, self.cluster.json("metrics", trial), self.cluster.ttq("logs", trial).stdout, traces)

    def train(self, status=0, **sections):
        return self.outcome(self.submit(**sections), status)


@pytest.fixture(scope="module")
def gpus(tmp_path_factory, small_data):
    gpus = Gpus(tmp_path_factory.mktemp("gpus"), small_data, FAKE_GPUS="2")
    yield gpus
    gpus.cluster.close()


@pytest.fixture
def counting(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "bench")
    return importlib.import_module("launches")


def test_replays_give_the_bits_of_plain_launches_and_the_draws_of_a_cpu(gpus):
    sections = {"quant": {"method": "ternary-connect"}, "train": {"optimizer": "adamw", "lr": 0.001}}
    replayed = gpus.train(**sections)
    plain = gpus.train(**sections, resources={"cuda_graphs": False})
    assert "From step 11 on, a step is the replay" in replayed.log
    assert "replayed own Uniform" in replayed.traces[0]
    assert "graph launch" not in plain.traces[0]
    assert replayed.numbers == plain.numbers

    gpus.cluster.start_worker("cpu", "--slots", 1)
    on_cpu = gpus.train(**sections, resources={"device": "cpu"})
    gpus.cluster.workers["cpu"].end()
    assert [row["loss"] for row in replayed.rows] == pytest.approx([row["loss"] for row in on_cpu.rows], rel=0.01)
    for ours, theirs in zip(replayed.rows[0]["layers"], on_cpu.rows[0]["layers"], strict=True):
        assert ours.pop("name") == theirs.pop("name")
        assert ours == pytest.approx(theirs, abs=0.002)


@pytest.mark.quick
def test_a_step_is_one_replay_and_the_host_seldom_waits(gpus, counting):
    torch.save(resnet8().state_dict(), gpus.folder / "start.pt")
    train = {"steps": 70, "precision": "tf32", "layer_metrics_every": 20}
    outcome = gpus.train(model={"init": "start.pt"}, distill={"weight": 0.5}, data={"test_limit": 203}, train=train)
    (trace,) = outcome.traces
    steps = counting.last_steps(trace, 40)
    assert median(map(counting.replays, steps)) == 1
    assert sum(map(counting.launches, steps)) < 10 * len(steps)
    assert sum(map(counting.waits, steps)) <= 4
    assert [row["step"] for row in outcome.rows] == list(range(1, 71))
    assert [row["step"] for row in outcome.rows if row["layers"]] == [1, 20, 40, 60, 70]
    assert not any("kthvalue" in line for line in trace)

    def tf32(lines):
        return {line.split("tf32=")[1] for line in lines if "tf32=" in line}

    after_training = trace[len(trace) - trace[::-1].index("replayed own Sgd") :]
    assert (tf32(steps[0]), tf32(after_training)) == ({"1"}, {"0"})
    # One batch each for the teacher and for the student, where a CPU would take five.
    assert sum(line.startswith("aten::argmax") for line in after_training) == 2


def test_resnet20_with_a_teacher_takes_under_330_plain_launches(tmp_path, counting):
    sections = counting.distilling(tmp_path)
    sections["train"] |= {"steps": 3, "batch_size": 32}
    steps = counting.last_steps(counting.train(tmp_path / "plain", sections), 2)
    assert 250 < counting.launches(steps[1]) < 330


def test_a_gang_replays_its_all_reduce_and_resumes_exactly(gpus):
    sections = {"train": {"steps": 90, "layer_metrics_every": 20}, "resources": {"ranks": 2}}
    trial = gpus.submit(**sections)
    until(lambda: gpus.cluster.json("show", trial)["step"] >= 11)
    gpus.cluster.ttq("pause", trial)
    until(lambda: not gpus.cluster.live_trainers())
    gpus.cluster.ttq("resume", trial)
    resumed = gpus.outcome(trial)
    stopped_at = re.findall(r"Leaving with a checkpoint at step (\d+)", resumed.log)
    assert stopped_at == re.findall(r"Resuming from the checkpoint at step (\d+)", resumed.log) != []
    assert any(line.startswith("replayed nccl AllReduce") for trace in resumed.traces for line in trace)
    assert not any("tf32=1" in line for trace in resumed.traces for line in trace)
    sections["resources"]["cuda_graphs"] = False
    assert resumed.numbers == gpus.train(**sections).numbers


def test_divergence_that_is_read_late_names_its_step_and_reaches_no_checkpoint(gpus):
    train = {"steps": 40, "lr": 1e12, "warmup_steps": 0, "checkpoint_every": 15}
    outcome = gpus.train(status=1, quant={"method": "none"}, train=train)
    step = int(re.search(r"the loss is not finite at step (\d+)", outcome.result["message"])[1])
    assert [row["step"] for row in outcome.rows] == list(range(1, step))
    assert outcome.traces[0].count("graph launch") > step
    assert not outcome.result["weights_sha256"]


def test_an_imported_network_is_captured(gpus):
    torch.manual_seed(0)
    images = torch.randn(1, *networks.SMALL_INPUT)
    networks.export(networks.reshapes(), images, gpus.folder / "net.onnx", opset=17)
    data = {"path": str(pictures.write_classes(gpus.folder / "set", "abcde", 2))}
    outcome = gpus.train(model={"arch": None, "onnx": "net.onnx"}, data=data)
    assert "a step is the replay" in outcome.log


@pytest.mark.parametrize(
    ("fault", "cause"), [("sync-in-capture", "the capture failed"), ("partial-replay", "a replay gave other numbers")]
)
def test_a_bad_graph_gives_way_to_plain_launches_and_an_old_gpu_to_fp32(gpus, tmp_path, small_data, fault, cause):
    sections = {"quant": {"method": "none"}, "train": {"steps": 3, "precision": "tf32"}}
    faulty = Gpus(tmp_path, small_data, FAKE_FAULT=fault, FAKE_SM="75")
    try:
        expected = gpus.train(**sections, resources={"cuda_graphs": False})
        outcome = faulty.train(**sections)
    finally:
        faulty.cluster.close()
    warnings = " ".join(outcome.result["warnings"])
    assert f"instead of a CUDA graph, since {cause}" in warnings
    assert "trains in fp32" in warnings
    assert outcome.numbers == expected.numbers
