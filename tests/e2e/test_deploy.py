"""The Kubernetes manifests and the compose file. Their command lines run with the real binaries."""

import os
import re
import shutil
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


@pytest.mark.parametrize("overlay", ["cpu", "gpu", "rdma"])
@pytest.mark.quick
def test_the_manifests_are_valid_kubernetes(overlay):
    objects = render(overlay)
    assert len(objects) == 6
    for it in objects:
        kubernetes_validate.validate(it, "1.37", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(objects[0] | {"specs": {}}, "1.37", strict=True)


@pytest.mark.parametrize("overlay", ["cpu", "gpu"])
def test_the_optional_lines_choose_nodes_and_name_the_jobs_that_the_alerts_expect(overlay, tmp_path):
    folder = shutil.copytree(ROOT / "deploy/k8s", tmp_path / "k8s") / overlay
    for path in folder.iterdir():
        path.write_text(re.sub(r"^# (?=components:|- \{)", "", path.read_text(), flags=re.MULTILINE))
    objects = render(folder)
    assert pod_of(objects, "Deployment")["spec"]["nodeSelector"]
    [monitor] = [it["spec"] for it in objects if (it["kind"], it["metadata"]["namespace"]) == ("PodMonitor", "ttq")]
    [selector], [endpoint], jobs = monitor["selector"]["matchExpressions"], monitor["podMetricsEndpoints"], []
    for pod in (pod_of(objects, kind) for kind in ("StatefulSet", "Deployment")):
        assert pod["metadata"]["labels"][selector["key"]] in selector["values"]
        ports = {it["name"]: str(it["containerPort"]) for it in pod["spec"]["containers"][0]["ports"]}
        assert ports[endpoint["port"]] == pod["metadata"]["annotations"]["prometheus.io/port"]
        jobs.append(pod["metadata"]["labels"][monitor["jobLabel"]])
    for settings in (ROOT / "dashboards/prometheus/prometheus.yaml", COMPOSE.with_name("prometheus.yaml")):
        assert [it["job_name"] for it in yaml.safe_load(settings.read_text())["scrape_configs"]] == jobs
    assert set(re.findall('job="(.*?)"', (ROOT / "dashboards/prometheus/alerts.yaml").read_text())) == {jobs[0]}


def test_the_rdma_overlay_asks_for_an_adapter_and_can_join_its_network(tmp_path):
    patch = shutil.copytree(ROOT / "deploy/k8s", tmp_path / "k8s") / "rdma/worker.yaml"
    patch.write_text(patch.read_text().replace("# - {", "- {"))
    pod = pod_of(render(patch.parent), "Deployment")
    assert {"nvidia.com/gpu", "rdma/rdma_shared_device_a"} < set(pod["spec"]["containers"][0]["resources"]["limits"])
    assert "k8s.v1.cni.cncf.io/networks" in pod["metadata"]["annotations"]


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


def compose(overlay, **variables):
    """The compose file with an overlay, as Compose reads them."""
    # Debian has Compose 1.29, which knows all of the format but `name`.
    text, names = re.subn(r"^name: ttq$", "", COMPOSE.read_text(), flags=re.MULTILINE)
    assert names == 1
    command = ["docker-compose", "--project-directory", COMPOSE.parent, "--project-name=ttq", "--file=/dev/stdin"]
    command += ["--file", COMPOSE.with_name(f"compose.{overlay}.yaml"), "config"]
    env = os.environ | {name: str(value) for name, value in variables.items()}
    return yaml.safe_load(subprocess.check_output(command, input=text, text=True, env=env))


def mounts_of(service):
    """Maps paths in the container to what is mounted there."""
    pairs = [(it["source"], it["target"]) if isinstance(it, dict) else it.split(":")[:2] for it in service["volumes"]]
    return {target: source for source, target in pairs}


def start_containers(cluster, services):
    """Returns the coordinator."""
    started = []
    for name, host, ready in (("coordinator", "head", "(listens)"), ("worker", "a", "(Attached)")):
        command = "\n".join(services[name]["command"]).replace("coordinator:", f"{HEAD}:")
        words = command.replace("/var/lib/ttq", str(cluster.folder / "state")).split("\n")
        variables = {key: mounts_of(services[name])[it] for key, it in services[name].get("environment", {}).items()}
        started.append(cluster.start(*words, prefix=hosts.on(host), env=os.environ | variables))
        started[-1].said(ready)
    return started[0]


def test_the_compose_file_keeps_the_volumes_of_the_first_release():
    # Compose names a volume PROJECT_KEY, and that release's project had the name of its folder.
    for variables, project in (({}, "docker"), ({"TTQ_VOLUME_PREFIX": "mine"}, "mine")):
        volumes = compose("gpu", TTQ_DATA="/data", **variables)["volumes"]
        assert volumes == {key: {"name": f"{project}_{key}"} for key in ("state", "history")}


def test_the_secure_overlay_demands_tokens_and_a_password(pods, spec, small_data, tmp_path):
    [setup] = re.findall(
        r"^ttq credentials --host coordinator .*\nchmod .*", (ROOT / "docs/tasks/platforms.md").read_text(), re.M
    )
    # No name server knows the service here.
    script = setup.replace("ttq credentials", f'"$0" credentials --host {HEAD}')
    subprocess.run(["bash", "-euc", script, TTQ], cwd=tmp_path, check=True, capture_output=True)
    variables = {"TTQ_DATA": small_data.parent, "TTQ_SECRETS": tmp_path / "secrets"}
    with pytest.raises(subprocess.CalledProcessError):
        compose("secure", **variables)
    services = compose("secure", **variables, TTQ_GRAFANA_PASSWORD="a long one")["services"]
    grafana = services["grafana"]["environment"]
    assert (grafana["GF_AUTH_ANONYMOUS_ENABLED"], grafana["GF_SECURITY_ADMIN_PASSWORD"]) == ("false", "a long one")

    def container_user_reads(folder, files):
        # As through a mount, it starts in the folder, whatever the folders above allow.
        as_user = {"user": 10001, "group": 10001, "extra_groups": []}
        return subprocess.run(["sh", "-c", f"cat {files}"], cwd=folder, capture_output=True, **as_user).returncode == 0

    assert all(container_user_reads(mounts_of(services[name])["/etc/ttq"], "*") for name in ("coordinator", "worker"))
    assert not container_user_reads(tmp_path / "secrets", "worker/token")

    start_containers(pods, services).said("(through TLS)")
    pods.ttq("ls", status=1)
    pods.credentials = tmp_path / "secrets"
    pods.ttq("wait", pods.submit(spec()))
    assert "ttq_workers 1" in answer_on("head", 7471, "/metrics")


def test_the_compose_file_is_valid_and_its_commands_train(pods, spec, small_data):
    services = compose("gpu", TTQ_DATA=small_data.parent)["services"]
    for source in (source for service in services.values() for source in mounts_of(service).values()):
        assert source in ("state", "history") or Path(source).exists()
    assert services["grafana"]["environment"]["GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION"] == "true"
    start_containers(pods, services)
    pods.ttq("wait", pods.submit(spec()))
    until(lambda: "ttq_worker_ranks_started_total 1" in answer_on("a", 7472, "/metrics"))
    promtool = [ROOT / "build/prometheus/usr/bin/promtool", "check", "config", "--syntax-only"]
    subprocess.check_call([*promtool, COMPOSE.with_name("prometheus.yaml")])


@pytest.mark.quick
def test_the_wheel_has_the_version_and_the_pins_of_the_build():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert ttq("--version").stdout.split() == [TTQ.name, settings["project"]["version"]]
    pinned = "".join((ROOT / f"requirements/{name}.txt").read_text() for name in ("build", "package")).splitlines()
    assert {*settings["build-system"]["requires"], *settings["project"]["dependencies"]} <= set(pinned)
