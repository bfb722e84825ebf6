"""Training on two cores, through a real coordinator and worker, taking turns with PyTorch."""

import argparse
import contextlib
import json
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import harmonic_mean, median
from typing import Any

from harness import ROOT, TTQ, coordinator, peak_megabytes, running, ttq, until, verdict
from train_data import write_cifar, write_photos

Target = tuple[str, float, str, float]
Sections = dict[str, dict[str, Any]]
ROUNDS = 5
WARM_UP_STEPS = 3
NORMALIZED = {"mean": [0.485, 0.456, 0.406], "std": [0.229, 0.224, 0.225]}
# Emulated, it takes PyTorch many times as long as fp32.
HAS_BF16 = "avx512_bf16" in Path("/proc/cpuinfo").read_text()


@dataclass
class Case:
    arch: str
    data: Path
    batch: int
    steps: int

    def sections(self, **train: object) -> Sections:
        return {
            "model": {"arch": self.arch},
            "data": {"path": str(self.data), **NORMALIZED},
            "quant": {"threshold": 0.05},
            "train": {"steps": WARM_UP_STEPS + self.steps, "batch_size": self.batch, "lr": 0.01, **train},
            "resources": {"threads": 2},
        }


class Product:
    def __init__(self, folder: Path, address: str, worker: int) -> None:
        self.file, self.place, self.worker = folder / "experiment.json", ("--coordinator", address), worker
        # A rank's peak so far, through the last trial.
        self.megabytes: list[float] = []

    def submit(self, sections: Sections) -> str:
        self.file.write_text(json.dumps(sections))
        return f"{ttq('submit', self.file, *self.place)['id']}-t1"

    def ranks(self) -> list[int]:
        with contextlib.suppress(OSError):
            lists = Path(f"/proc/{self.worker}/task").glob("*/children")
            return [int(pid) for path in lists for pid in path.read_text().split()]
        return []

    def train(self, sections: Sections) -> float:
        """Images a second, after the first steps."""
        trial, self.megabytes = self.submit(sections), []
        with subprocess.Popen([TTQ, "wait", trial, *self.place]) as waiting:
            while waiting.poll() is None:
                with contextlib.suppress(OSError, IndexError):
                    self.megabytes.append(peak_megabytes(self.ranks()[0]))
                time.sleep(0.2)
        if waiting.returncode != 0:
            raise RuntimeError(f"{trial} failed.")
        rates: list[float] = [row["images_per_second"] for row in ttq("metrics", trial, *self.place)]
        return harmonic_mean(rates[WARM_UP_STEPS:])

    def seconds_to_first_step(self, sections: Sections) -> float:
        url = re.findall(r"http://\S+/metrics", self.file.with_name("coordinator.log").read_text())[0]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        start = time.monotonic()
        trial = self.submit(sections)
        # Asking with `ttq show` would take half a core from the trainer.
        until(
            lambda: re.search(rf'ttq_trial_step\{{.*"{trial}"\}} [1-9]', direct.open(url).read().decode()), pause=0.02
        )
        seconds = time.monotonic() - start
        ttq("cancel", trial, *self.place)
        until(lambda: not self.ranks())
        return seconds


@contextlib.contextmanager
def pytorch(case: Case, precision: str, mode: str) -> Iterator[tuple[Callable[[], float], float]]:
    """A function that gives its images a second anew, and its peak megabytes."""
    words = [sys.executable, ROOT / "bench/train_peer.py", case.arch, case.data, case.batch, precision, mode]
    with subprocess.Popen(list(map(str, words)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

        def train(steps: int) -> float:
            assert peer.stdin
            assert peer.stdout
            print(steps, file=peer.stdin, flush=True)
            return float(peer.stdout.readline())

        train(WARM_UP_STEPS)
        yield partial(train, case.steps), peak_megabytes(peer.pid)


def take_turns(title: str, runs: dict[str, Callable[[], float]], rounds: int = ROUNDS) -> dict[str, float]:
    figures = [[run() for run in runs.values()] for _ in range(rounds)]
    medians = {name: median(column) for name, column in zip(runs, zip(*figures, strict=True), strict=True)}
    print(f"{title}, images a second:", ", ".join(f"{name} {rate:.1f}" for name, rate in medians.items()), flush=True)
    return medians


def race(
    product: Product, case: Case, precisions: list[str], rounds: int = ROUNDS
) -> tuple[dict[str, float], list[float]]:
    """Images a second of ttq and of the faster of eager and compiled PyTorch, and PyTorch's peak megabytes."""
    with contextlib.ExitStack() as stack:
        peers, peaks = {}, []
        for precision in precisions if HAS_BF16 else ["fp32"]:
            modes = {mode: stack.enter_context(pytorch(case, precision, mode)) for mode in ("eager", "compiled")}
            tried = take_turns(f"{case.arch}, PyTorch in {precision}", {mode: it[0] for mode, it in modes.items()}, 1)
            peers[f"PyTorch {precision}"] = modes[max(tried, key=tried.__getitem__)][0]
            peaks += [peak for _, peak in modes.values()]
        ours = {precision: partial(product.train, case.sections(precision=precision)) for precision in precisions}
        rates = take_turns(case.arch, {**peers, **ours}, rounds)
    print(f"{case.arch}, peak MB: ttq in fp32 {max(product.megabytes):.0f}, the leanest PyTorch {min(peaks):.0f}")
    return rates, peaks


def against_pytorch(product: Product, case: Case, precisions: list[str]) -> list[Target]:
    rates, peaks = race(product, case, precisions)
    targets: list[Target] = [
        (f"{case.arch} in fp32, against PyTorch's fp32", rates["fp32"] / rates["PyTorch fp32"], "at least", 1.2),
        (f"{case.arch}, peak memory against PyTorch's", max(product.megabytes) / min(peaks), "at most", 1),
    ]
    if "bf16" in precisions:
        best = max(rate for name, rate in rates.items() if name.startswith("PyTorch"))
        targets.append((f"{case.arch} in bf16, against PyTorch's best", rates["bf16"] / best, "at least", 1.5))
    return targets


def transformer(product: Product, case: Case) -> list[Target]:
    precisions = ["bf16", "fp32"] if HAS_BF16 else ["fp32"]
    rates, _ = race(product, case, precisions, rounds=3)
    return [
        (f"{case.arch} in {it}, against PyTorch's {it}", rates[it] / rates[f"PyTorch {it}"], "at least", 1)
        for it in precisions
    ]


def two_ranks(product: Product, case: Case) -> list[Target]:
    def on(ranks: int) -> Callable[[], float]:
        sections = case.sections(batch_size=case.batch // 2 * ranks) | {"resources": {"ranks": ranks, "threads": 1}}
        return partial(product.train, sections)

    rates = take_turns(f"{case.arch} with one thread a rank", {"one rank": on(1), "two": on(2)})
    return [("Two ranks, against one at half the batch", rates["two"] / rates["one rank"], "at least", 1.8)]


def step_cost() -> list[Target]:
    costs = json.loads(subprocess.check_output([ROOT / "build/bench/step-cost"]))
    return [(f"A TTQ step by {cut}, % over a float one", 100 * (it - 1), "at most", 3) for cut, it in costs.items()]


def first_step(product: Product, case: Case, folder: Path) -> list[Target]:
    """From a .ttq file, the slowest start, since its batch norm has to be measured anew."""
    parent = product.submit(case.sections(steps=1) | {"quant": {"method": "none"}})
    ttq("wait", parent, *product.place)
    ttq("get", parent, "-o", folder / "float.ttq", *product.place)
    whole = Case(case.arch, write_cifar(folder / "whole", 10_000), case.batch, 1000)
    sections = whole.sections() | {"model": {"arch": case.arch, "init": str(folder / "float.ttq")}}
    seconds = median(product.seconds_to_first_step(sections) for _ in range(ROUNDS))
    return [("From ttq submit to the first step, s", seconds, "at most", 2)]


def growth(product: Product, case: Case) -> list[Target]:
    product.train(case.sections(steps=3000, batch_size=8, eval_every=200))
    early, late = product.megabytes[len(product.megabytes) // 3], product.megabytes[-1]
    return [("Peak memory after 3,000 steps, % over that after 1,000", 100 * (late / early - 1), "at most", 2)]


def main() -> int:
    with tempfile.TemporaryDirectory(dir=ROOT / "build") as scratch:
        folder = Path(scratch)
        small = Case("resnet20", folder / "cifar", 128, 20)
        parts: dict[str, Callable[[Product], list[Target]]] = {
            "resnet20": lambda it: against_pytorch(it, small, ["bf16", "fp32"]),
            "resnet56": lambda it: against_pytorch(it, Case("resnet56", small.data, 128, 8), ["bf16", "fp32"]),
            "resnet18": lambda it: against_pytorch(
                it, Case("resnet18", write_photos(folder / "jpeg"), 32, 4), ["fp32"]
            ),
            "vit": lambda it: transformer(it, Case("vit-small", write_photos(folder / "vit", 20), 16, 3)),
            "ranks": lambda it: two_ranks(it, small),
            "step": lambda _: step_cost(),
            "start": lambda it: first_step(it, small, folder),
            "growth": lambda it: growth(it, small),
        }
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
        chosen = parser.parse_args().only
        write_cifar(small.data, 500)
        with coordinator(folder) as (address, _):
            flags = ("--coordinator", address, "--device", "cpu", "--slots", 2, "--metrics", 0, "--work-dir", folder)
            with running(folder / "worker.log", TTQ, "worker", *flags) as worker:
                product = Product(folder, address, worker.pid)
                return verdict([target for name in chosen for target in parts[name](product)])


if __name__ == "__main__":
    sys.exit(main())
