"""What a worker finds out about its machine, and when it leaves."""

import os
import shutil

import formats
import pytest
from product import PATIENCE, TTQ, ttq, ttq_json


@pytest.mark.quick
def test_the_doctor_finds_this_machine_well_and_says_what_it_skipped():
    cpu, gpus = ttq_json("doctor", env=os.environ | {"CUDA_VISIBLE_DEVICES": ""})
    assert (cpu["devices"][0]["kernel_problem"], cpu["all_reduce_ranks"], cpu["all_reduce_problem"]) == ("", 2, "")
    assert gpus["devices"] == []
    assert "skipped: none is visible" in ttq("doctor", env=os.environ | {"CUDA_VISIBLE_DEVICES": ""}).stdout


@pytest.fixture
def dies_in_its_check(tmp_path, monkeypatch):
    """A ttq beside a trainer that names its device and then crashes, but trains as the real one does."""
    probe = formats.messages()["Probe"](device="DEVICE_CPU", devices=[{"model": "Odd"}]).SerializeToString()
    (folder := tmp_path / "bin").mkdir()
    (folder / "probe").write_bytes(len(probe).to_bytes(4, "little") + probe)
    (folder / "ttq-trainer").write_text(
        f"""#!/bin/bash
        echo "$1 $CUDA_VISIBLE_DEVICES" >>{folder}/calls
        [[ $1 == --probe-cpu ]] || exec {TTQ}-trainer "$@"
        cat {folder}/probe >&3
        kill -SEGV $$"""
    )
    (folder / "ttq-trainer").chmod(0o755)
    monkeypatch.setattr("product.TTQ", shutil.copy(TTQ, folder))
    return folder


def test_after_a_failed_check_a_worker_trains_with_aten_and_says_so(cluster, spec, run, dies_in_its_check):
    assert "FAILED: The check was killed by signal 11" in ttq("doctor", status=1).stdout
    visible = "GPU-8932f937-d72c-4106-c12f-20bd9faed9f6,1"
    worker = cluster.start_worker("a", env=os.environ | {"CUDA_VISIBLE_DEVICES": visible})
    worker.said("(so trials here use LibTorch's)")
    [result] = cluster.json("wait", cluster.submit(spec()))
    assert "kernels failed their check on this worker" in cluster.ttq("logs", "e1-t1").stdout
    # CUDA itself reads the variable, so the probe and the rank must get the same.
    assert (dies_in_its_check / "calls").read_text().count(visible) == 2
    plain, ours = run(sweep={"train.plain_kernels": [True, False]})
    assert result["weights_sha256"] == plain["weights_sha256"] != ours["weights_sha256"]


def test_a_worker_keeps_to_slurms_cores_and_leaves_only_once_it_is_idle(cluster, spec, small_data):
    cluster.submit(spec(train={"steps": 400}, resources={"threads": None}))
    flags = (
        "--leave-when-idle",
        1000,
        "--data-root",
        small_data,
        "--data-root",
        cluster.folder,
        "--leave-when-idle",
        3,
    )
    worker = cluster.start_worker("a", *flags, env=os.environ | {"SLURM_CPUS_PER_TASK": "1"})
    assert worker.popen.wait(PATIENCE) == 0
    assert "no work for 3 s" in worker.log.read_text()
    assert [(row["state"], row["restarts"]) for row in cluster.json("results", "e1")] == [("succeeded", 0)]
    assert "with 1 thread" in cluster.ttq("logs", "e1-t1").stdout
