"""How many trials the real coordinator gets through with stand-in workers, and how soon it notices a death."""

import argparse
import contextlib
import json
import os
import signal
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness import ROOT, TTQ, coordinator, cpu_seconds, peak_megabytes, running, ttq, until, verdict

FASHION_MNIST = "/usr/share/datasets/fashion-mnist"


@dataclass
class Run:
    trials: int
    seconds: float
    cpu_seconds: float
    megabytes: float
    ls_milliseconds: list[float]


def write_sweep(path: Path, trials: int) -> None:
    sweep = {"quant.sparsity": [percent / 100 for percent in range(100)], "train.seed": list(range(trials // 100))}
    path.write_text(json.dumps({"model": {"arch": "resnet20"}, "data": {"path": "/data"}, "sweep": sweep}))


def measure(folder: Path, trials: int, workers: int) -> Run:
    """From the start of `ttq submit` until `ttq ls`, which is asked all the while, says that all have succeeded."""
    write_sweep(folder / "sweep.json", trials)
    with coordinator(folder) as (address, pid), ThreadPoolExecutor() as pool:
        place = ("--coordinator", address)
        # They stand for other machines, so they get only the processor time that the rest leaves.
        command = ("chrt", "--idle", 0, ROOT / "build/bench/stand-in-workers", address, workers)
        with running(folder / "workers.log", *command) as stand_ins:
            until(lambda: len(ttq("workers", *place)) == workers)
            start, cpu_before = time.monotonic(), cpu_seconds(pid)
            submitted = pool.submit(ttq, "submit", folder / "sweep.json", *place)
            waits: list[float] = []
            counts: dict[str, int] = {}
            while not counts or counts["queued"] + counts["running"]:
                time.sleep(0.25)
                if stand_ins.poll() is not None:
                    raise RuntimeError((folder / "workers.log").read_text())
                if submitted.done():
                    submitted.result()
                asked = time.monotonic()
                experiments = ttq("ls", *place)
                waits.append(1000 * (time.monotonic() - asked))
                counts = experiments[0]["trials"] if experiments else {}
            if counts["succeeded"] != trials:
                raise RuntimeError(f"Not all trials succeeded: {counts}")
            return Run(trials, time.monotonic() - start, cpu_seconds(pid) - cpu_before, peak_megabytes(pid), waits)


def seconds_to_notice_deaths(folder: Path) -> list[float]:
    """From the SIGKILL of a real rank, and of a real worker, until `ttq logs` says that the trial will restart."""
    experiment = {"model": {"arch": "resnet8"}, "data": {"path": FASHION_MNIST}, "resources": {"ranks": 2}}
    (folder / "gang.json").write_text(json.dumps(experiment))
    with coordinator(folder) as (address, _), contextlib.ExitStack() as stack:
        place = ("--coordinator", address)
        command = (TTQ, "worker", *place, "--device", "cpu", "--slots", 1, "--metrics", 0, "--work-dir")
        workers = {
            name: stack.enter_context(running(folder / f"{name}.log", *command, folder / name, "--name", name))
            for name in "ab"
        }

        def seconds_after_killing(victim: Callable[[Any], int]) -> float:
            trial = ttq("submit", folder / "gang.json", *place)["id"] + "-t1"
            until(lambda: ttq("show", trial, *place)["step"])
            os.kill(victim(ttq("show", trial, *place)["ranks"][1]), signal.SIGKILL)
            start = time.monotonic()
            until(lambda: any("Will restart" in line["text"] for line in ttq("logs", trial, *place)), pause=0.01)
            seconds = time.monotonic() - start
            ttq("cancel", trial, *place)
            return seconds

        victims: list[Callable[[Any], int]] = [lambda rank: rank["pid"], lambda rank: workers[rank["worker"]].pid]
        return [seconds_after_killing(victim) for victim in victims]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100_000, help="a multiple of 1000")
    parser.add_argument("--workers", type=int, default=1000)
    options = parser.parse_args()
    runs = []
    # Not under /tmp, which may be in memory.
    with tempfile.TemporaryDirectory(dir=ROOT / "build") as scratch:
        rank_death, worker_death = seconds_to_notice_deaths(Path(scratch))
        for trials in (options.trials // 10, options.trials):
            (folder := Path(scratch, str(trials))).mkdir()
            runs.append(run := measure(folder, trials, options.workers))
            print(
                f"{trials} trials in {run.seconds:.1f} s, with {1000 * run.cpu_seconds / trials:.2f} ms of the "
                f"coordinator's CPU each. ls took {statistics.median(run.ls_milliseconds):.0f} ms in the median of "
                f"{len(run.ls_milliseconds)} calls, and the slowest five took "
                f"{', '.join(f'{wait:.0f}' for wait in sorted(run.ls_milliseconds)[-5:])}.",
                flush=True,
            )
    small, large = runs
    return verdict(
        [
            ("Trials a second", large.trials / large.seconds, "at least", 500),
            ("The coordinator's peak memory, MB", large.megabytes, "at most", 1000),
            ("The slowest ls, ms", max(large.ls_milliseconds), "at most", 100),
            ("Time a trial, against a tenth of the trials", large.seconds / small.seconds / 10, "at most", 1.5),
            ("The coordinator's CPU a trial, likewise", large.cpu_seconds / small.cpu_seconds / 10, "at most", 1.5),
            ("From a rank's death until its gang has stopped, s", rank_death, "at most", 5),
            ("The same for a worker's", worker_death, "at most", 5),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
