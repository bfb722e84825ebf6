"""Searchers on real training, and what `results` makes of them."""

import statistics

import pytest
from product import ttq, ttq_json

PRETRAIN = {"steps": 150}


def test_seeds_give_a_mean_and_a_spread_and_the_front_is_marked(run, spec, out):
    sections = {"train": {"steps": 40}, "sweep": {"quant.sparsity": [0.3, 0.99]}, "search": {"seeds": 2}}
    results = run(**sections)
    assert [row["params"]["train.seed"] for row in results] == [1, 2, 1, 2]
    for seeds in (results[:2], results[2:]):
        errors = [row["error"] for row in seeds]
        assert (seeds[0]["seeds"], seeds[0]["error_mean"], seeds[0]["error_std"]) == pytest.approx(
            (2, statistics.mean(errors), statistics.stdev(errors))
        )
    assert results[2]["pareto"]
    assert results[0]["pareto"] == (results[0]["error_mean"] < results[2]["error_mean"])
    assert "mean error %" in ttq("run", out.parent / "spec-0.json", "--out", out).stdout


def test_asha_stops_a_bad_rate_at_its_first_rung_but_keeps_the_sparse_trial(cluster, spec):
    cluster.start_worker("a", "--slots", 1)
    sweep = {"quant.sparsity": [0.3, 0.95], "train.lr": [0.05, 0]}
    cluster.submit(spec(train={"steps": 450}, sweep=sweep, search="asha"))
    results = cluster.json("wait", "e1")
    assert [(row["state"], row["step"]) for row in results] == [("succeeded", 450), ("stopped", 50)] * 2
    rows = cluster.json("metrics", "e1-t1")
    assert results[0]["training_seconds"] == pytest.approx(sum(16 / row["images_per_second"] for row in rows))
    assert [row["step"] for row in rows if row["validation_error"] is not None] == [50, 150, 200, 400, 450]
    best = min((row for row in rows if row["error"] is not None), key=lambda row: row["validation_error"])
    assert cluster.json("get", "e1-t1", "--best", "-o", cluster.folder / "best.ttq")["step"] == best["step"]
    assert ttq_json("inspect", cluster.folder / "best.ttq")["error"] == best["error"]


def test_the_budget_ends_between_a_model_within_it_and_one_beyond(run):
    sparsities = [0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999]
    search = {"method": "budget", "max_loss": 15}
    baseline, *trials = run(pretrain=PRETRAIN, train={"steps": 40}, sweep={"quant.sparsity": sparsities}, search=search)
    assert len(trials) == 3
    verdicts = {row["params"]["quant.sparsity"]: row["within_budget"] for row in trials}
    for row in trials:
        assert row["float_validation_error"] == baseline["validation_error"]
        assert row["within_budget"] == (row["validation_error"] - baseline["validation_error"] <= 15 + 1e-9)
    found = max(sparsity for sparsity, is_within in verdicts.items() if is_within)
    assert verdicts[sparsities[sparsities.index(found) + 1]] is False


def test_trials_are_added_from_outside_and_rm_frees_everything(cluster, spec):
    cluster.start_worker("a")
    cluster.ttq("wait", cluster.submit(spec(pretrain={"steps": 5})))
    assert cluster.ttq("add", "e1", "--set", "quant.threshold=0.2").stdout == "e1-t3\n"
    assert "quant.sparsity is 7" in cluster.ttq("add", "e1", "--set", "quant.sparsity=7", status=2).stderr
    baseline, _, added = cluster.json("wait", "e1")
    assert (added["params"], added["float_error"]) == ({"quant.threshold": 0.2}, baseline["error"])

    cluster.ttq("add", "e1", "--set", "train.steps=1e7")
    assert "has not ended" in cluster.ttq("rm", "e1", status=2).stderr
    cluster.ttq("cancel", "e1")
    assert cluster.json("rm", "e1") == {"removed": 4}
    assert cluster.json("ls") == []
    assert list((cluster.folder / "state/blobs").iterdir()) == []
