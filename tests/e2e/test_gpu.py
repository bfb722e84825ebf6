"""Training on GPUs, against the CPU. They are pretended, unless `./dev test --gpu` asks for the machine's own."""

import os
import re
import signal
import time

import product
import pytest
import torch
from conftest import spec_writer
from networks import export
from product import ROOT, ttq, ttq_json, until
from reference import METHODS, NORMALIZATION, TEST_SIZE, resnet8
from torch import nn

IS_REAL = "TTQ_TEST_GPUS" in os.environ
TTQ = product.TTQ if IS_REAL else ROOT / "build/pretend/ttq"
# A real GPU sums in other orders, so a weight near a threshold or an image near a boundary may land on the other side.
LOSS_TOLERANCE, IMAGES_TOLERANCE = (2e-2, 6) if IS_REAL else (1e-3, 1)
ON_GPU = {"device": "cuda", "max_retries": 0}
needs_faults = pytest.mark.skipif(IS_REAL, reason="needs the stand-in's faults")


@pytest.fixture(scope="module")
def gpus():
    """How many there are."""
    if not IS_REAL:
        return 4
    _, probe = ttq_json("doctor")
    if not probe["devices"]:
        pytest.exit("ttq sees no GPU that is Turing or newer, with driver 580 or later. Nothing was tested.", 1)
    return 1 if probe["devices"][0]["is_slice"] else len(probe["devices"])


@pytest.fixture(autouse=True)
def machine(gpus, monkeypatch, tmp_path):
    if not IS_REAL:
        monkeypatch.setattr("product.TTQ", TTQ)
        monkeypatch.setenv("FAKE_HOST", tmp_path.name + str(os.getpid()))
        monkeypatch.setenv("FAKE_GPUS", "1")


@pytest.fixture
def need(gpus, monkeypatch):
    def need(count):
        if gpus < count:
            pytest.skip(f"needs {count} whole GPUs, but there are {gpus}")
        if not IS_REAL:
            monkeypatch.setenv("FAKE_GPUS", str(count))

    return need


@pytest.fixture(scope="module")
def trained(tmp_path_factory, small_data):
    """A float model that is far better than guessing, so that its errors mean something."""
    folder = tmp_path_factory.mktemp("float")
    file = spec_writer(folder, small_data)(data=NORMALIZATION, quant={"method": "none"}, train={"steps": 150})
    [result] = ttq_json("run", file, "--out", folder)
    assert result["error"] < 40
    return str(folder / "e1-t1.ttq")


def assert_alike(ours, cpus, tolerance=LOSS_TOLERANCE, images=IMAGES_TOLERANCE):
    assert ours["loss"] == pytest.approx(cpus["loss"], rel=tolerance), ours
    for name in ("error", "top5_error", "float_error"):
        assert ours[name] == pytest.approx(cpus[name], abs=100 * (images + 0.5) / TEST_SIZE), (name, ours)


@pytest.fixture
def on_both(spec, tmp_path):
    """Runs an experiment on the GPU and on the CPU, and pairs the results."""

    def run(*flags, **sections):
        ours = ttq_json("run", spec(resources=ON_GPU, **sections), "--out", tmp_path / "gpu", *flags)
        for result in ours:
            assert "on cuda:" in (tmp_path / f"gpu/{result['trial']}.log").read_text()
        cpus = ttq_json("run", spec(**sections), "--out", tmp_path / "cpu")
        return list(zip(ours, cpus, strict=True))

    return run


def test_the_doctor_takes_a_training_step_on_each_gpu(need):
    need(2)
    _, probe = ttq_json("doctor")
    assert {(gpu["training_problem"], gpu["kernel_problem"]) for gpu in probe["devices"]} == {("", "")}
    uuids = {gpu["uuid"] for gpu in probe["devices"]}
    assert len(uuids) == probe["all_reduce_ranks"]
    assert all(re.fullmatch(r"GPU-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", uuid) for uuid in uuids)


def test_every_method_trains_and_evaluates_as_on_the_cpu_and_trials_share_a_gpu(on_both, trained, gpus, tmp_path):
    slots = 2 * gpus if IS_REAL else 2
    sweep = {"quant.method": ["none", *METHODS]}
    pairs = on_both("--slots", slots, model={"init": trained}, train={"steps": 4, "lr": 0.002}, sweep=sweep)
    assert len(pairs) == 8
    for ours, cpus in pairs:
        assert_alike(ours, cpus)
        assert ours["sparsity"] == pytest.approx(cpus["sparsity"], abs=1e-3)
    assert f"runs in slot {min(slots, 8) - 1} " in (tmp_path / "gpu/state/ttq.log").read_text()


def test_an_imported_network_with_depthwise_layers_trains_with_adam(on_both, tmp_path):
    torch.manual_seed(0)
    network = nn.Sequential(
        *(nn.Conv2d(1, 8, 3), nn.BatchNorm2d(8), nn.Hardswish(), nn.MaxPool2d(2)),
        *(nn.Conv2d(8, 8, 3, padding=1, groups=8), nn.SiLU(), nn.Conv2d(8, 16, 3, groups=2), nn.ReLU6()),
        *(nn.AvgPool2d(2), nn.Flatten(), nn.Linear(64, 10)),
    )
    model = {"arch": None, "onnx": str(export(network, torch.zeros(1, 1, 14, 14), tmp_path / "net.onnx", 17))}
    train = {"optimizer": "adam", "accumulate": 2, "clip_norm": 1}
    [pair] = on_both(model=model, data=NORMALIZATION, quant={"depthwise": True}, train=train)
    assert_alike(*pair)


def test_a_named_teacher_teaches_in_fp32_and_in_bf16(on_both, trained):
    sections = {"data": NORMALIZATION, "distill": {"teacher": trained, "weight": 0.9}, "train": {"precision": None}}
    (fp32, cpus), (bf16, _) = on_both(**sections, sweep={"train.precision": ["fp32", "bf16"]})
    assert_alike(fp32, cpus)
    # bf16 keeps 8 bits of each number.
    assert bf16["loss"] == pytest.approx(cpus["loss"], rel=0.05)
    assert bf16["loss"] != fp32["loss"]


def start_on_gpus(cluster, name, slots, **variables):
    return cluster.start_worker(name, "--device", "cuda", "--slots", slots, env=os.environ | variables)


def test_two_workers_of_two_gpus_all_reduce_the_gradient(cluster, need, spec, trained, tmp_path):
    need(4)
    (traces := tmp_path / "traces").mkdir()
    for name in "ab":
        start_on_gpus(cluster, name, 2, FAKE_TRACE=str(traces))
    assert len({gpu for worker in cluster.json("workers") for gpu in worker["gpus"]}) == 4
    cluster.start_worker("cpus", "--slots", 4)
    sections = {"model": {"init": trained}, "train": {"lr": 0.002}}

    def train(**resources):
        for trace in traces.iterdir():
            trace.unlink()
        [result] = cluster.json("wait", cluster.submit(spec(**sections, resources={"ranks": 4, **resources})))
        fixed_order = cluster.json("show", result["trial"])["spec"]["resources"]["fixed_order"]
        return result, fixed_order, [trace.read_text() for trace in traces.iterdir()]

    cpus, fixed_order, _ = train()
    assert fixed_order
    ours, fixed_order, calls = train(**ON_GPU)
    assert not fixed_order
    assert_alike(ours, cpus)
    in_order, _, calls_in_order = train(**ON_GPU, fixed_order=True)
    assert_alike(in_order, cpus)
    if IS_REAL:
        return
    parameters = sum(tensor.numel() for tensor in resnet8().parameters())
    assert len(calls) == len(calls_in_order) == 4
    for trace in calls:
        assert set(re.findall(r"^nccl (All\w+)", trace, re.M)) == {"AllReduce"}
        # 7 is ncclFloat32.
        assert sum(int(count) >= parameters for count in re.findall(r"nccl AllReduce type 7 count (\d+)", trace)) >= 5
    assert all("nccl AlltoAll" in trace for trace in calls_in_order)


def test_a_pause_and_a_killed_rank_change_no_bit(cluster, need, gpus, spec):
    need(ranks := min(gpus, 2))
    start_on_gpus(cluster, "a", ranks)
    train = {"steps": 10**7, "checkpoint_every": 5, "eval_every": 0}
    file = spec(train=train, resources={"device": "cuda", "ranks": ranks})

    def pass_step(trial, step):
        def has_passed():
            shown = cluster.json("show", trial)
            assert shown["state"] != "failed", shown["message"]
            return shown["step"] > step and shown

        return until(has_passed)

    def losses(trial):
        cluster.ttq("pause", trial)
        return [row["loss"] for row in cluster.json("metrics", trial)]

    cluster.submit(file)
    pass_step("e1-t1", 2)
    paused_at = len(losses("e1-t1"))
    cluster.ttq("resume", "e1")
    shown = pass_step("e1-t1", paused_at + 7)
    os.kill(shown["ranks"][-1]["pid"], signal.SIGKILL)
    until(lambda: cluster.json("show", "e1-t1")["restarts"] == 2)
    pass_step("e1-t1", shown["step"] + 7)
    disturbed = losses("e1-t1")
    assert f"Rank {ranks - 1} on a: The trainer was killed by signal 9" in cluster.ttq("logs", "e1-t1").stdout
    cluster.submit(file)
    pass_step("e2-t1", len(disturbed))
    assert losses("e2-t1")[: len(disturbed)] == disturbed


@needs_faults
def test_a_second_worker_says_why_it_has_no_gpu_and_a_run_shares_it(cluster, spec, out):
    start_on_gpus(cluster, "a", 2)
    flags = ("--coordinator", cluster.address, "--device", "cuda", "--metrics", "0")
    assert "on this host has every GPU" in ttq("worker", *flags, status=2).stderr
    assert "this run uses those too" in ttq("run", spec(resources=ON_GPU), "--out", out).stderr
    gang = spec(resources=ON_GPU | {"ranks": 2})
    assert "needs 2 whole GPUs" in ttq("run", gang, "--out", out, "--slots", 2, status=2).stderr
    cluster.submit(gang)
    until(lambda: "Each rank needs a whole GPU" in cluster.json("show", "e1-t1")["message"])


@needs_faults
def test_mig_slices_are_known_as_such_and_not_joined(need, monkeypatch):
    need(2)
    monkeypatch.setenv("FAKE_MIG", "1")
    _, probe = ttq_json("doctor")
    assert ([gpu["is_slice"] for gpu in probe["devices"]], probe["all_reduce_ranks"]) == ([True, True], 0)


@needs_faults
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("init-stalls", "NCCL did not connect the ranks within 8 s"),
        ("async-error", "A peer or the link to it failed. NCCL says: remote process exited or there was a network"),
    ],
)
def test_a_failure_of_nccl_ends_soon_and_blames_no_one_worker(cluster, spec, fault, message):
    start_on_gpus(cluster, "a", 1, FAKE_HOST=f"{cluster.folder}-a")
    start_on_gpus(cluster, "b", 1, FAKE_HOST=f"{cluster.folder}-b", FAKE_FAULT=fault)
    patience = {"hang_timeout": 8} if fault == "init-stalls" else {}
    start = time.monotonic()
    file = spec(train={"steps": 100}, resources=ON_GPU | {"ranks": 2} | patience)
    [result] = cluster.json("wait", cluster.submit(file), status=1)
    # LibTorch's watchdog would take a minute.
    assert time.monotonic() - start < 50
    assert message in result["message"]
    assert result["message"].endswith("The cause may lie with any of a, b, or between them.")
    until(lambda: not cluster.live_trainers())


@needs_faults
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("broken-cudnn", "cuDNN error"),
        ("broken-cublas", "CUDA error: CUBLAS_STATUS"),
        ("misplaced-tensor", "Expected all tensors to be on the same device"),
    ],
)
def test_a_gpu_that_cannot_train_shows_and_gets_no_work(spec, out, monkeypatch, fault, message):
    monkeypatch.setenv("FAKE_FAULT", fault)
    assert f"training step  FAILED: {message}" in ttq("doctor", status=1).stdout
    assert "a training step fails on it" in ttq("run", spec(resources=ON_GPU), "--out", out, status=2).stderr


@needs_faults
@pytest.mark.parametrize(
    ("fault", "message"), [("drop-waits", "race between streams"), ("mismatched-collectives", "ranks differ")]
)
def test_the_stand_in_catches_a_gangs_misuse(run, need, monkeypatch, fault, message):
    need(2)
    monkeypatch.setenv("FAKE_FAULT", fault)
    [result] = run(status=1, resources=ON_GPU | {"ranks": 2})
    assert f"FAKE CUDA: {message}" in result["message"]
