"""What the benchmarks share: the binaries, processes that end with their block, and the verdict."""

import contextlib
import json
import os
import re
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[1]
TTQ = ROOT / "build/bin/ttq"
T = TypeVar("T")


def ttq(*arguments: object) -> Any:
    return json.loads(subprocess.check_output([TTQ, *map(str, arguments), "--json"]))


def until(condition: Callable[[], T | None], seconds: float = 120, pause: float = 0.05) -> T:
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Nothing happened for {seconds} s.")
        time.sleep(pause)
    return value


@contextlib.contextmanager
def running(log: Path, *command: object) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("w") as errors:
        process = subprocess.Popen([str(word) for word in command], stderr=errors)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def coordinator(folder: Path) -> Iterator[tuple[str, int]]:
    """Its address and its process id."""
    log = folder / "coordinator.log"
    with running(log, TTQ, "coordinator", "--state", folder / "state", "--listen", 0, "--metrics", 0) as process:
        yield until(lambda: re.search(r"listens on (\S+),", log.read_text()))[1], process.pid


def peak_megabytes(pid: int) -> float:
    return int(re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(") ", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def verdict(targets: Sequence[tuple[str, float, str, float]]) -> int:
    """Prints each (name, figure, "at least" or "at most", limit), and returns the exit status."""
    missed = 0
    for name, figure, bound, limit in targets:
        holds = figure >= limit if bound == "at least" else figure <= limit
        missed += not holds
        print(f"{name:<62}{figure:>9.2f}  {bound} {limit:<6g}{'' if holds else 'MISSED'}")
    return 1 if missed else 0
