"""Sweep after sweep across hosts, under seeded random faults. `./dev soak` runs it, and `./dev test` does not."""

import collections
import os
import random
import time

import faults
from faults import SWEEP, Missed, Scene, outcome
from product import until


def test_random_faults_change_nothing(across_hosts, spec, undisturbed):
    cluster, wanted = across_hosts, int(os.environ.get("SOAK_FAULTS", 200))
    dice = random.Random(int(os.environ.get("SOAK_SEED", 1)))
    struck, missed, sweeps = collections.Counter(), collections.Counter(), 0
    for name in "ab":
        cluster.start_worker(name, "--slots", 1)

    def next_target(experiment):
        """A trial whose ranks have started, or "over"."""
        results = cluster.json("results", experiment)
        for result in results:
            shown = cluster.json("show", result["trial"])
            if shown["ranks"] and all(rank["pid"] for rank in shown["ranks"]):
                return shown
        return all(result["state"] not in ("queued", "running") for result in results) and "over"

    while struck.total() < wanted:
        experiment = cluster.submit(spec(**SWEEP))
        while struck.total() < wanted and until(lambda: next_target(experiment)) != "over":  # noqa: B023
            fault, victim = dice.choice(faults.ON_ONE_HOST + faults.ACROSS_HOSTS), dice.randrange(2)
            # From the ranks' start, through their rendezvous, to well into training.
            time.sleep(dice.uniform(0, 2.5))
            if not isinstance(shown := next_target(experiment), dict):
                continue
            try:
                fault(Scene(cluster, shown, victim))
                struck[fault.__name__] += 1
            except Missed:
                missed[fault.__name__] += 1
        assert outcome(cluster, experiment) == undisturbed
        sweeps += 1
        print(f"{sweeps} sweeps ended unchanged, after {struck.total()} faults.", flush=True)
    print(f"Struck: {dict(struck)}\nNot counted, since the trial had moved on: {dict(missed)}")
