"""The metrics, the dashboards and the alerts, with a real Prometheus."""

import contextlib
import json
import re
import shutil
import subprocess
import sys
import urllib.parse

import pytest
from product import ROOT, fetch, until

DASHBOARDS = ROOT / "dashboards"
PROGRAMS = ROOT / "build/prometheus/usr/bin"


def promtool(*arguments, **options):
    done = subprocess.run([PROGRAMS / "promtool", *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def metrics_address(process):
    return process.said(r"Metrics are at http://(\S+)/metrics")


@contextlib.contextmanager
def prometheus(cluster):
    """Runs with the shipped settings, on the cluster's ports. Yields a function that calls its API."""
    folder = shutil.copytree(DASHBOARDS / "prometheus", cluster.folder / "prometheus")
    settings = (folder / "prometheus.yaml").read_text().replace("5s", "500ms")
    settings = settings.replace("127.0.0.1:7471", metrics_address(cluster.coordinator))
    (folder / "prometheus.yaml").write_text(settings.replace("127.0.0.1:7472", metrics_address(cluster.workers["a"])))
    flags = ["--config.file=prometheus.yaml", "--storage.tsdb.path=data", "--web.listen-address=127.0.0.1:0"]
    with (folder / "log").open("w") as log:
        server = subprocess.Popen([PROGRAMS / "prometheus", *flags], cwd=folder, stderr=log)
    try:
        until(lambda: server.poll() is not None or "Server is ready" in (folder / "log").read_text())
        api = "http://{}/api/v1".format(re.search(r'"Listening on" address=(\S+)', (folder / "log").read_text())[1])
        yield lambda path, query: json.loads(fetch(f"{api}/{path}?{urllib.parse.urlencode(query)}"))["data"]
    finally:
        server.kill()
        server.wait()


@pytest.mark.quick
def test_the_committed_dashboards_are_what_the_generator_writes(tmp_path):
    subprocess.check_call([sys.executable, DASHBOARDS / "generate.py", tmp_path])
    written, committed = ({it.name: it.read_text() for it in at.iterdir()} for at in (tmp_path, DASHBOARDS / "json"))
    assert written == committed, "Run dashboards/generate.py"


def test_the_dashboards_open_on_the_newest_experiment():
    boards = [json.loads(path.read_text()) for path in DASHBOARDS.glob("json/*.json")]
    variables = [it for board in boards for it in board["templating"]["list"] if it["name"] == "experiment"]
    # Grafana takes the first value unless one is saved, and its schema calls 8 "Natural DESC".
    assert [(it["sort"], it.get("current")) for it in variables] == [(8, None)] * 2


@pytest.mark.quick
def test_each_alert_fires_on_its_fault():
    assert "SUCCESS" in promtool("test", "rules", ROOT / "tests/dashboards/alerts.yaml")


def test_every_query_of_every_panel_returns_data(cluster, spec):
    worker = cluster.start_worker("a", "--slots", 2)
    train = {"eval_every": 10, "layer_metrics_every": 5}
    cluster.ttq("wait", cluster.submit(spec(pretrain={"steps": 20}, train=train, sweep={"quant.sparsity": [0.3, 0.6]})))
    trial = cluster.ttq("add", "e1", "--set", "train.steps=1000000", "--set", "resources.ranks=2").stdout.strip()
    with prometheus(cluster) as api:

        def query(expression):
            return api("query", {"query": expression})["result"]

        until(lambda: query("ttq_trial_error_ratio") and query("rate(ttq_trial_step_seconds_total[1m]) > 0"))
        # A rate needs two samples, and each target is scraped on a schedule of its own.
        until(lambda: len(query("sum_over_time(up[1m]) >= 2")) == 2)
        for process in (cluster.coordinator, worker):
            promtool("check", "metrics", input=fetch(f"http://{metrics_address(process)}/metrics"))

        answers = {}
        for path in DASHBOARDS.glob("json/*.json"):
            board = json.loads(path.read_text())
            chosen = {"__range": "1h", "__rate_interval": "1m"}

            def fill(text, chosen=chosen):
                return re.sub(r"\$(\w+)", lambda name: chosen[name[1]], text)

            for variable in board["templating"]["list"][1:]:
                selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
                chosen[variable["name"]] = api(f"label/{label}/values", {"match[]": fill(selector)})[0]
            for panel in board["panels"]:
                found = answers[panel["title"]] = [query(fill(target["expr"])) for target in panel["targets"]]
                assert all(found) != panel["title"].startswith("GPU"), panel

        for rule in api("rules", {})["groups"][0]["rules"]:
            assert all(query(name) for name in re.findall(r"ttq_\w+", rule["query"])), rule

    def by_trial(column):
        return {series["metric"]["trial"]: float(series["value"][1]) for series in column}

    zeros, errors, float_errors = map(by_trial, answers["Error against sparsity"])
    results = {row["trial"]: row["error"] for row in cluster.json("results", "e1") if row["trial"] != trial}
    assert zeros == pytest.approx({"e1-t1": 0, "e1-t2": 30, "e1-t3": 60}, abs=0.1)
    assert errors == pytest.approx(results)
    assert float_errors["e1-t2"] == pytest.approx(results["e1-t1"])
    assert list(by_trial(answers["Running trials"][0])) == [trial]
    shares = [float(answers[f"Share of time {it}"][0][0]["value"][1]) for it in ("in all-reduce", "waiting for data")]
    assert 0 < min(shares) < sum(shares) < 1
    assert "ReportRank" in [series["metric"]["method"] for series in answers["RPC latency, 99th percentile"][0]]
    assert float(answers["Trials ended"][0][0]["value"][1]) == 3 / 4
