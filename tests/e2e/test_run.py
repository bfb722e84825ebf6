"""`ttq run` on one machine."""

import contextlib
import json
import os
import pty
import re
import shutil
import signal
import subprocess

import pytest
import torch
from product import PATIENCE, ROOT, TTQ, is_running, ttq, ttq_json, until
from reference import resnet8


@pytest.mark.parametrize(
    ("how", "teacher"),
    [(signal.SIGINT, {}), (signal.SIGKILL, {"teacher": "teacher.pt", "arch": "resnet8"})],
    ids=["ctrl-c", "kill"],
)
def test_an_interrupted_run_leaves_no_process_and_resumes_to_the_same_weights(
    processes, spec, out, tmp_path, how, teacher
):
    torch.save(resnet8().state_dict(), tmp_path / "start.pt")
    torch.save(resnet8(seed=1).state_dict(), tmp_path / "teacher.pt")
    file = spec(
        model={"init": "start.pt"},
        distill={"weight": 0.5, **teacher},
        train={"steps": 200, "checkpoint_every": 10},
        resources={"ranks": 2},
    )
    running = processes.start("run", file, "--out", out)
    until(lambda: len(list(out.glob("state/blobs/[0-9a-f]*"))) >= 5)
    assert "Another run is using" in ttq("run", file, "--out", out, status=1).stderr
    pids = re.findall(r"as process (\d+)", (out / "state/ttq.log").read_text())
    assert [is_running(pid) for pid in pids] == [True, True]

    os.killpg(running.popen.pid, how)
    if how == signal.SIGINT:
        assert running.popen.wait(PATIENCE) == 130
        assert "The same command resumes" in running.log.read_text()
        assert not any(map(is_running, pids))
    running.popen.wait(PATIENCE)
    until(lambda: not any(map(is_running, pids)))

    (resumed,) = ttq_json("run", file, "--out", out)
    (undisturbed,) = ttq_json("run", file, "--out", tmp_path / "other")
    assert "Resuming from the checkpoint" in (out / "e1-t1.log").read_text()
    assert (resumed["weights_sha256"], resumed["restarts"]) == (undisturbed["weights_sha256"], 1)


@pytest.mark.quick
def test_running_again_trains_nothing_unless_the_experiment_changed(spec, out):
    file = spec()
    first = ttq_json("run", file, "--out", out)
    assert first == json.loads((out / "results.json").read_text())
    assert "is the folder of a run" in ttq("coordinator", "--state", out, "--listen", "0", status=2).stderr
    (out / "e1-t1.ttq").unlink()
    assert ttq_json("run", file, "--out", out) == first
    assert (out / "e1-t1.ttq").exists()
    (changed,) = ttq_json("run", file, "--out", out, "--set", "train.seed=2")
    assert changed["trial"] == "e2-t1"
    assert changed["weights_sha256"] != first[0]["weights_sha256"]


def test_missing_data_fails_before_anything_starts(spec, out):
    assert (
        "data.path is nowhere, but there is nothing at"
        in ttq("run", spec(data={"path": "nowhere"}), "--out", out, status=2).stderr
    )
    assert not out.exists()


def test_truncated_data_is_named_and_the_run_goes_on_once_it_is_mended(run, small_data, tmp_path):
    name = "t10k-images-idx3-ubyte.gz"
    shutil.copytree(small_data, tmp_path / "copy")
    os.truncate(tmp_path / "copy" / name, 1000)
    (failed,) = run(name="x", data={"path": "copy"}, resources={"ranks": 2}, status=1)
    assert f"{name} is truncated" in failed["message"]
    assert failed["restarts"] == 0
    shutil.copy(small_data / name, tmp_path / "copy")
    (mended,) = run(name="x", data={"path": "copy"}, resources={"ranks": 2})
    assert mended["trial"] == failed["trial"]


def on_a_terminal(*arguments):
    """What it writes to standard error."""
    ours, theirs = pty.openpty()
    screen = b""
    with subprocess.Popen([TTQ, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=theirs, env={"TERM": "xterm"}):
        os.close(theirs)
        # Linux tells the end by an error.
        with contextlib.suppress(OSError):
            while True:
                screen += os.read(ours, 4096)
    os.close(ours)
    return screen


def test_a_terminal_gets_a_live_table_and_a_pipe_plain_lines(spec, out, tmp_path):
    file = spec(train={"steps": 300})
    assert "\x1b" not in ttq("run", file, "--out", out).stderr
    screen = on_a_terminal("run", file, "--out", tmp_path / "other")
    # There is never any colour, so NO_COLOR has nothing to turn off.
    assert not re.search(rb"\x1b\[[0-9;]*m", screen)
    assert re.search(rb"\x1b\[2Atrial +state +step +left[^\n]*\ne1-t1 +running +\d+/300 +\d+ s", screen)


def test_a_long_evaluation_shows_its_time_left_and_then_erases_it(reference_data):
    model, data = ROOT / "examples/models/resnet20-cifar10.ttq", reference_data / "cifar-10-batches-bin"
    screen = on_a_terminal("eval", model, "--data", data, "--threads", 1, "--precision", "int8")
    assert re.search(rb"\rEvaluating: \d+ %, \d+ s left\x1b\[K\r\x1b\[K$", screen)
