"""The Kubernetes manifests and the compose file. Their command lines run with the real binaries."""

import os
import re
import subprocess
import sys
from pathlib import Path

import hosts
import kubernetes_validate
import pytest
import tomllib
import yaml
from product import ROOT, TTQ, ttq, until

COMPOSE = ROOT / "deploy/docker/compose.yaml"
HEAD = hosts.ADDRESSES["head"]


def render(overlay):
    text = subprocess.check_output(
        [Path(sys.executable).with_name("kubectl"), "kustomize", ROOT / "deploy/k8s" / overlay]
    )
    return list(yaml.safe_load_all(text))


def pod_of(objects, kind):
    [found] = [it["spec"]["template"] for it in objects if it["kind"] == kind]
    return found


def answer_on(host, port, path=None):
    """What the port says on the host's own address, as a probe or Prometheus asks it."""
    ask = f"c = http.client.HTTPConnection({hosts.ADDRESSES[host]!r}, {port}); c.connect()"
    if path:
        ask += f"; c.request('GET', {path!r}); print(c.getresponse().read().decode())"
    return subprocess.check_output([*hosts.on(host), sys.executable, "-c", f"import http.client; {ask}"], text=True)


@pytest.fixture
def pods(processes):
    with hosts.network():
        processes.address, processes.prefix = f"{HEAD}:7470", hosts.on("head")
        yield processes
        processes.close()


def start_pod(cluster, pod, host, volumes):
    """Its container's command on that host, with its volumes at these paths."""
    [container] = pod["spec"]["containers"]
    fields = {"metadata.name": f"pod-{host}", "status.podIP": hosts.ADDRESSES[host]}
    words = {f"$({it['name']})": fields[it["valueFrom"]["fieldRef"]["fieldPath"]] for it in container.get("env", [])}
    secrets = {it["name"]: it["secret"]["secretName"] for it in pod["spec"]["volumes"] if "secret" in it}
    for mount in container["volumeMounts"]:
        name = secrets.get(mount["name"], mount["name"])
        words[mount["mountPath"]] = volumes.get(name, cluster.folder / host / name)
    words["ttq-coordinator:7470"] = cluster.address
    arguments = [re.sub("(?<==).*", lambda it: str(words.get(it[0], it[0])), word) for word in container["args"]]
    assert not {word.partition("=")[2] for word in container["args"] if re.search(r"=[/$]", word)} - set(words)
    return cluster.start(*arguments, prefix=hosts.on(host))


def check_probes(pod, host):
    [container] = pod["spec"]["containers"]
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    for probe in (value for key, value in container.items() if key.endswith("Probe")):
        action = probe.get("httpGet") or probe["tcpSocket"]
        assert ("ttq_" in answer_on(host, ports[action["port"]], action.get("path"))) == ("path" in action)
    assert "ttq_" in answer_on(host, pod["metadata"]["annotations"]["prometheus.io/port"], "/metrics")


@pytest.mark.parametrize("overlay", ["cpu", "gpu"])
def test_the_manifests_are_valid_kubernetes(overlay):
    objects = render(overlay)
    assert len(objects) == 6
    for it in objects:
        kubernetes_validate.validate(it, "1.37", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(objects[0] | {"specs": {}}, "1.37", strict=True)


def test_the_pods_train_a_gang_across_hosts_and_ask_for_its_workers(pods, spec, small_data):
    objects = render("cpu")
    coordinator, worker = pod_of(objects, "StatefulSet"), pod_of(objects, "Deployment")
    pods.make_credentials(HEAD)
    volumes = {"data": small_data.parent, **{f"ttq-{it.name}": it for it in pods.credentials.iterdir()}}
    start_pod(pods, coordinator, "head", volumes).said("(through TLS)")
    check_probes(coordinator, "head")

    pods.submit(spec(resources={"ranks": 2}, sweep={"quant.sparsity": [0.3, 0.6]}))
    [metric] = [it["spec"]["metrics"][0]["external"]["metric"] for it in objects if "metrics" in it["spec"]]
    assert f"\n{metric['name']} 4\n" in answer_on("head", 7471, "/metrics")
    for host in "ab":
        start_pod(pods, worker, host, volumes).said("(Attached)")
        check_probes(worker, host)
    pods.ttq("wait", "e1")
    assert "starts on pod-a, pod-b" in pods.ttq("logs", "e1-t2").stdout
    assert f"\n{metric['name']} 0\n" in answer_on("head", 7471, "/metrics")

    on_gpus = start_pod(pods, pod_of(render("gpu"), "Deployment"), "head", volumes)
    on_gpus.said("(There is no GPU that ttq can use|GPU slot)")


def test_the_compose_file_is_valid_and_its_commands_train(pods, spec, small_data, tmp_path):
    files = ["--file", COMPOSE, "--file", COMPOSE.with_name("compose.gpu.yaml")]
    env = os.environ | {"TTQ_DATA": str(small_data.parent)}
    services = yaml.safe_load(subprocess.check_output(["docker-compose", *files, "config"], env=env))["services"]
    for volume in (volume for service in services.values() for volume in service["volumes"]):
        source = volume["source"] if isinstance(volume, dict) else volume.split(":")[0]
        assert source in ("state", "history") or Path(source).exists()
    for name, host, ready in (("coordinator", "head", "(listens)"), ("worker", "a", "(Attached)")):
        command = "\n".join(services[name]["command"]).replace("coordinator:", f"{HEAD}:")
        pods.start(*command.replace("/var/lib/ttq", str(tmp_path)).split("\n"), prefix=hosts.on(host)).said(ready)
    pods.ttq("wait", pods.submit(spec()))
    until(lambda: "ttq_worker_ranks_started_total 1" in answer_on("a", 7472, "/metrics"))
    promtool = [ROOT / "build/prometheus/usr/bin/promtool", "check", "config", "--syntax-only"]
    subprocess.check_call([*promtool, COMPOSE.with_name("prometheus.yaml")])


def test_the_wheel_has_the_version_and_the_pins_of_the_build():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert ttq("--version").stdout.split() == [TTQ.name, settings["project"]["version"]]
    pinned = "".join((ROOT / f"requirements/{name}.txt").read_text() for name in ("build", "package")).splitlines()
    assert {*settings["build-system"]["requires"], *settings["project"]["dependencies"]} <= set(pinned)
