"""Today's programs on what each release wrote. The expected values are what that release said."""

import hashlib
import json
import re
import shutil
import socket
import struct
import zlib

import formats
import grpc
import interface
import library
import numpy as np
import pytest
import releases
from google.protobuf.unknown_fields import UnknownFieldSet
from product import PATIENCE, ROOT, ttq, ttq_json

pytestmark = pytest.mark.parametrize("release", releases.RELEASES, ids=lambda path: path.name)


def assert_holds(today, then, place=""):
    """Today's JSON may have more fields."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert name in today, f"{place}.{name}"
            assert_holds(today[name], value, f"{place}.{name}")
    elif isinstance(then, list):
        assert len(today) == len(then), place
        for index, pair in enumerate(zip(today, then, strict=True)):
            assert_holds(*pair, f"{place}[{index}]")
    else:
        assert today == (pytest.approx(then) if isinstance(then, float) else then), place


def test_the_folder_is_small_and_names_no_machine(release):
    files = [path for path in release.rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 600_000
    for path in files:
        content = path.read_bytes()
        if content.startswith(b"\x89TT"):
            content += zlib.decompress(content[28 : 28 + struct.unpack_from("<I", content, 12)[0]])
        assert not re.search(rb"/(home|root|tmp|var|work|Users)/|" + re.escape(bytes(ROOT)) + b"/", content), path
        # A short name would turn up by chance.
        assert len(host := socket.gethostname()) < 8 or host.encode() not in content, path


def test_the_models_have_every_operator_and_encoding(release):
    known = releases.messages(release)
    headers = [formats.unseal(path, formats.MODEL, "ModelHeader")[0] for path in release.glob("models/*.ttq")]
    nodes = [node for header in headers for node in header.info.graph.nodes]
    tensors = [tensor for header in headers for tensor in header.tensors]
    for parts, kind, choice in ((nodes, "Node", "op"), (tensors, "TensorEncoding", "encoding")):
        assert {it.WhichOneof(choice) for it in parts} == {
            field.name for field in known[kind].DESCRIPTOR.oneofs_by_name[choice].fields
        }
    functions = known["Activation"].DESCRIPTOR.fields_by_name["function"].enum_type.values_by_number
    assert {node.activation.function for node in nodes} == set(functions)
    books = [tensor.codebook for tensor in tensors if tensor.HasField("codebook")]
    assert {len(book.values) > len(book.frequencies) for book in books} == {False, True}


@pytest.mark.quick
def test_the_models_give_the_same_logits_and_description(release):
    for name, then in releases.said(release, "models").items():
        path = release / "models" / name
        assert_holds(ttq_json("inspect", path), then["inspect"], name)
        # In int8, another processor may round a value to the next level.
        for precision, share in (("float", 1e-5), ("int8", 0.02)):
            expected = np.array(then["logits"][precision])
            logits = library.logits(path, releases.pixels(release), precision)
            np.testing.assert_allclose(logits, expected, rtol=0, atol=share * np.ptp(expected))


def test_the_state_opens_whole_and_its_paused_trials_resume(release, processes):
    cluster, said = releases.serve_state(release, processes), releases.said(release, "state")
    for question, answer in said.items():
        assert_holds(cluster.json(*question.split()), answer, question)
    rows = releases.stored_results(release)
    for row in rows:
        cluster.ttq("get", row["trial"], "-o", model := cluster.folder / f"{row['trial']}.ttq")
        assert ttq_json("inspect", model)["weights_sha256"] == row["weights_sha256"]

    paused = {row["trial"]: row for row in rows if row["state"] == "paused"}
    assert paused
    releases.start_worker(release, cluster)
    for trial in paused:
        cluster.ttq("resume", trial)
    for trial, then in paused.items():
        [now] = cluster.json("wait", trial)
        assert (now["state"], now["step"], now["restarts"]) == ("succeeded", then["total_steps"], 1)
        assert now["float_error"] == then["float_error"]
        assert f"Resuming from the checkpoint at step {then['step']}\n" in cluster.ttq("logs", trial).stdout
        history, before = cluster.json("metrics", trial), said[f"metrics {trial}"]
        assert [row["step"] for row in history] == list(range(1, now["step"] + 1))
        assert_holds(history[: len(before)], before, trial)
        # These follow from the weights, the teacher and the optimizer's state. Later ones drift on other hardware.
        losses = releases.said(release, "next-losses")[trial]
        assert [row["loss"] for row in history[then["step"] :][: len(losses)]] == pytest.approx(losses, rel=1e-3)


@pytest.mark.parametrize("folder", ["state", "run/state"])
def test_a_check_finds_the_state_whole_and_changes_nothing(release, folder, tmp_path):
    state = shutil.copytree(release / folder, tmp_path / "state")
    report = ttq_json("check", "--state", state)
    assert (report["problems"], report["files"]) == ([], len(list(state.glob("blobs/*"))))
    assert (state / "ttq.sqlite").read_bytes() == (release / folder / "ttq.sqlite").read_bytes()


def test_the_same_run_resumes_in_its_folder(release, out):
    shutil.copytree(release / "run", out)
    stopped = json.loads((out / "results.json").read_text())

    def run(name):
        return ttq("run", "/dev/stdin", "--out", out, "--json", prefix=releases.run_prefix(release, name))

    resumed = run("interrupted")
    assert "Resuming interrupted as e2" in resumed.stderr
    assert [(row["trial"], row["params"], row["state"]) for row in json.loads(resumed.stdout)] == [
        (row["trial"], row["params"], "succeeded") for row in stopped
    ]
    assert f"Resuming from the checkpoint at step {stopped[0]['step']}\n" in (out / "e2-t1.log").read_text()
    finished = run("finished")
    assert "Already ran finished as e1" in finished.stderr
    assert_holds(json.loads(finished.stdout), releases.said(release, "run"))
    assert (out / "e1-t1.ttq").read_bytes() == (release / "run/e1-t1.ttq").read_bytes()


@pytest.mark.quick
def test_no_command_flag_key_field_metric_or_function_is_gone(release, processes):
    releases.start_worker(release, releases.serve_state(release, processes))
    assert sorted(interface.recorded(release) - interface.of(ROOT, release, processes)) == []


def unknown_fields(message):
    """What a program with these descriptors would ignore."""
    found = [f"{message.DESCRIPTOR.name} {it.field_number}" for it in UnknownFieldSet(message)]
    for field, value in message.ListFields():
        if field.message_type and field.message_type.file.package == "ttq.v1":
            found += [name for part in (value if field.is_repeated else [value]) for name in unknown_fields(part)]
    return found


def test_a_worker_that_speaks_only_the_released_messages_finishes_a_trial(release, cluster, spec):
    known, me = releases.messages(release), {"name": "old", "instance": "1"}
    checkpoint = next(it for it in sorted(release.glob("state/blobs/*")) if it.read_bytes().startswith(b"\x89TTC"))
    cluster.submit(spec(train={"steps": 1}))
    with grpc.insecure_channel(cluster.address, options=[("grpc.enable_http_proxy", 0)]) as channel:

        def call(kind, path, **fields):
            request, response = (known[path.split("/")[1] + part] for part in ("Request", "Response"))
            method = getattr(channel, kind)(f"/ttq.v1.{path}", request.SerializeToString, response.FromString)
            return method(iter([request(**fields)]) if kind == "stream_unary" else request(**fields), timeout=PATIENCE)

        def upload(path):
            blob = {"sha256": hashlib.sha256(content := path.read_bytes()).hexdigest(), "size": len(content)}
            call("stream_unary", "BlobService/Upload", blob=blob, chunk=content)
            return blob

        offer = {"device": "DEVICE_CPU", "slots": 1, "threads_per_slot": 1, "hardware": "AVX2"}
        attached = call("unary_stream", "WorkerService/Attach", **me, **offer)
        while not (orders := next(attached)).assignments:
            call("unary_unary", "WorkerService/ReportData", **me, data=[{"location": it} for it in orders.wanted_data])
        [assignment] = orders.assignments
        assert unknown_fields(assignment.spec) == []
        files = {"checkpoint": upload(checkpoint), "model": upload(release / "models/per-tensor.ttq")}
        events = [{"plan": {"total_steps": 1}}, {"metrics": {"step": 1, "loss": 0.5, "error": 12.5}}]
        events += [{"snapshot": {"step": 1, "error": 12.5, **files}}, {"exit": {"outcome": "OUTCOME_SUCCEEDED"}}]
        report = {"id": assignment.id, "sequence": 1, "instance": me["instance"], "events": events}
        assert not call("unary_unary", "WorkerService/ReportRank", **report).stale
    assert [(row["state"], row["error"]) for row in cluster.json("wait", "e1")] == [("succeeded", 12.5)]
