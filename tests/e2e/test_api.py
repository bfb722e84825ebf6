"""The coordinator's gRPC interface, from another language."""

import collections
import contextlib
import hashlib
import random
import re
import signal
import statistics
import threading
from pathlib import Path

import formats
import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from product import PATIENCE


@pytest.fixture
def channel(cluster):
    with grpc.insecure_channel(cluster.address, options=[("grpc.enable_http_proxy", 0)]) as opened:
        yield opened


def method(channel, kind, service, name):
    request, response = (formats.messages()[name + part] for part in ("Request", "Response"))
    return getattr(channel, kind)(f"/ttq.v1.{service}/{name}", request.SerializeToString, response.FromString), request


@pytest.mark.quick
def test_health_and_reflection_are_served(channel):
    status = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()).status
    assert status == health_pb2.HealthCheckResponse.SERVING
    reflection = ProtoReflectionDescriptorDatabase(channel)
    assert {"ttq.v1.ExperimentService", "ttq.v1.WorkerService", "ttq.v1.BlobService"} <= set(reflection.get_services())
    assert reflection.FindFileContainingSymbol("ttq.v1.ExperimentService").service[0].method[0].name == "Submit"


def test_a_gigabyte_goes_both_ways_without_being_held_in_memory(cluster, channel):
    chunk, count, digest = bytes(range(256)) * 4096, 1024, hashlib.sha256()
    for _ in range(count):
        digest.update(chunk)
    blob = {"sha256": digest.hexdigest(), "size": count * len(chunk)}
    upload, request = method(channel, "stream_unary", "BlobService", "Upload")
    upload(request(blob=blob if index == 0 else None, chunk=chunk) for index in range(count))

    download, request = method(channel, "unary_stream", "BlobService", "Download")
    returned = hashlib.sha256()
    for response in download(request(sha256=blob["sha256"])):
        returned.update(response.chunk)
    (cluster.folder / "state/blobs" / blob["sha256"]).unlink()
    assert returned.hexdigest() == blob["sha256"]
    peak_kilobytes = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{cluster.coordinator.popen.pid}/status").read_text())[1]
    assert int(peak_kilobytes) < 200_000


def test_an_upload_that_is_cut_short_stores_nothing(cluster, channel):
    upload, request = method(channel, "stream_unary", "BlobService", "Upload")
    with pytest.raises(grpc.RpcError, match="does not match"):
        upload(iter([request(blob={"sha256": hashlib.sha256(b"whole").hexdigest(), "size": 5}, chunk=b"who")]))
    assert list((cluster.folder / "state/blobs").iterdir()) == []


def test_a_submitted_spec_is_checked_by_the_coordinator_too(cluster, channel):
    submit, request = method(channel, "unary_unary", "ExperimentService", "Submit")
    with pytest.raises(grpc.RpcError, match="quant.sparsity is 40") as refusal:
        submit(request(spec={"model": {"arch": "resnet8"}, "data": {"path": "/x"}, "quant": {"sparsity": 40}}))
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert cluster.json("ls") == []


def test_long_lists_come_in_pages(cluster, channel, spec):
    cluster.submit(spec(sweep={"train.seed": list(range(1201))}))
    results, request = method(channel, "unary_unary", "ExperimentService", "ListResults")
    page = results(request(id="e1"))
    assert page.next_page_token
    assert len(page.results) < 1201
    assert [row["params"]["train.seed"] for row in cluster.json("results", "e1")] == list(range(1201))


@contextlib.contextmanager
def played_worker(channel, slots):
    """Gives a function that makes a trial succeed, once each slot has one."""
    me = {"name": "played", "instance": "1"}
    blob = {"sha256": hashlib.sha256(b"model").hexdigest(), "size": 5}
    upload, part = method(channel, "stream_unary", "BlobService", "Upload")
    upload(iter([part(blob=blob, chunk=b"model")]))
    attach, hello = method(channel, "unary_stream", "WorkerService", "Attach")
    report_data, data = method(channel, "unary_unary", "WorkerService", "ReportData")
    report_rank, report = method(channel, "unary_unary", "WorkerService", "ReportRank")
    stream = attach(hello(**me, device="DEVICE_CPU", slots=slots, threads_per_slot=1), timeout=PATIENCE)
    while len((orders := next(stream)).assignments) < slots:
        report_data(data(**me, data=[{"location": place} for place in orders.wanted_data]))
    ranks = {it.id.trial: it for it in orders.assignments}

    def succeed(trial, error):
        rank = ranks[trial]
        last = {"step": 5, "model": blob, "checkpoint": blob, "error": error, "sparsity": rank.spec.quant.sparsity}
        events = [{"plan": {"total_steps": 5}}, {"snapshot": last}, {"exit": {"outcome": "OUTCOME_SUCCEEDED"}}]
        assert not report_rank(report(id=rank.id, instance=me["instance"], sequence=1, events=events)).stale

    yield succeed
    stream.cancel()


def expected_standings(errors, sparsity_of):
    """For each trial with an error: pareto, seeds, error_mean and error_std."""
    seeds = collections.defaultdict(list)
    for trial, error in errors.items():
        seeds[sparsity_of[trial]].append(error)
    means = {sparsity: statistics.mean(values) for sparsity, values in seeds.items()}
    standings = {}
    for own, values in seeds.items():
        is_beaten = any(sparsity > own and mean <= means[own] for sparsity, mean in means.items())
        spread = (len(values), means[own], statistics.stdev(values)) if len(values) > 1 else (None,) * 3
        standings[own] = pytest.approx((not is_beaten, *spread))
    return {trial: standings[sparsity_of[trial]] for trial in errors}


def test_every_page_has_the_front_and_the_means_of_the_whole_experiment(cluster, channel, spec):
    sparsities = [step / 200 for step in range(1, 171)]
    cluster.submit(spec(sweep={"quant.sparsity": sparsities}, search={"seeds": 3}))
    sparsity_of = {f"e1-t{index + 1}": sparsities[index // 3] for index in range(510)}
    dice = random.Random(1)
    errors = {trial: 8 + 4 * sparsity + dice.random() for trial, sparsity in sparsity_of.items()}
    list_results, listing = method(channel, "unary_unary", "ExperimentService", "ListResults")
    get_trial, naming = method(channel, "unary_unary", "ExperimentService", "GetTrial")
    fields = ("pareto", "seeds", "error_mean", "error_std")

    def standing(result):
        return tuple(getattr(result, field) if result.HasField(field) else None for field in fields)

    def check():
        first = list_results(listing(id="e1"))
        second = list_results(listing(id="e1", page_token=first.next_page_token))
        # The seeds of one setting lie on both.
        assert first.results[-1].params["quant.sparsity"] == second.results[0].params["quant.sparsity"]
        found = {result.trial: standing(result) for result in (*first.results, *second.results)}
        assert found == dict.fromkeys(sparsity_of, (None,) * 4) | expected_standings(errors, sparsity_of)
        assert standing(get_trial(naming(id="e1-t500")).result) == found["e1-t500"]
        assert standing(list_results(listing(id="e1-t500")).results[0]) == found["e1-t500"]
        assert {row["trial"]: tuple(map(row.get, fields)) for row in cluster.json("results", "e1")} == found
        return sum(result.pareto for result in first.results)

    with played_worker(channel, slots=510) as succeed:
        del errors["e1-t508"], errors["e1-t509"], errors["e1-t510"]
        for trial, error in errors.items():
            succeed(trial, error)
        assert check() > 10
        # The sparsest, on the last page, beats all.
        errors["e1-t510"] = 1
        succeed("e1-t510", 1)
        assert check() == 0
        cluster.ttq("rm", "e1-t510")
        del errors["e1-t510"], sparsity_of["e1-t510"]
        assert check() > 10
    # The command compares only where it shows the whole experiment.
    assert [cluster.json("show", "e1-t500")[field] for field in fields] == [None] * 4
    assert [cluster.json("results", "e1-t500")[0][field] for field in fields] == [None] * 4


def test_slow_callers_hold_nobody_up(cluster, channel, spec):
    content = bytes(32 << 20)
    blob = {"sha256": hashlib.sha256(content).hexdigest(), "size": len(content)}
    upload, request = method(channel, "stream_unary", "BlobService", "Upload")
    upload(request(blob=blob, chunk=content[start : start + (1 << 20)]) for start in range(0, len(content), 1 << 20))
    released = threading.Event()

    def stalling():
        yield request(blob=blob)
        released.wait()

    stalled = [upload.future(stalling()) for _ in range(10)]
    download, request_for = method(channel, "unary_stream", "BlobService", "Download")
    unread = [download(request_for(sha256=blob["sha256"])) for _ in range(10)]
    watcher = cluster.start("watch", cluster.submit(spec()), "--coordinator", cluster.address)
    watcher.said("(Waiting)")
    watcher.popen.send_signal(signal.SIGSTOP)
    cluster.start_worker("a")
    cluster.ttq("wait", "e1")
    assert not any(call.done() for call in stalled + unread)
    # Nor do they keep it from stopping.
    assert cluster.coordinator.end(signal.SIGTERM) == 0
    released.set()


@pytest.mark.quick
def test_every_call_needs_a_token(processes):
    processes.make_credentials("localhost")
    processes.start_coordinator()
    trust = grpc.ssl_channel_credentials((processes.credentials / "user/ca.crt").read_bytes())
    with grpc.secure_channel(processes.address, trust, options=[("grpc.enable_http_proxy", 0)]) as channel:
        reflection, refused = ProtoReflectionDescriptorDatabase(channel), 0
        for service in (name for name in reflection.get_services() if name.startswith("ttq.")):
            for rpc in reflection.FindFileContainingSymbol(service).service[0].method:
                with pytest.raises(grpc.RpcError) as refusal:
                    list(channel.stream_stream(f"/{service}/{rpc.name}")(iter([b""])))
                assert refusal.value.code() == grpc.StatusCode.UNAUTHENTICATED, rpc.name
                refused += 1
    assert refused >= 20
