"""Runs tiny trials of every method and every kind of start with this build and with another, which must agree."""

import argparse
import json
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from harness import TTQ, running, until
from PIL import Image
from safetensors.torch import load_file

Sections = dict[str, dict[str, Any]]
Results = list[dict[str, Any]]

FIELDS = ("weights_sha256", "error", "float_error", "validation_error", "float_validation_error")
METHODS = ["ttq", "twn", "dorefa", "bwn", "binary-connect", "ternary-connect", "deep-compression"]
DATA_SETS = {"same": "abc", "some": "bcd", "others": "wxyz"}
COMMON: Sections = {
    "data": {"path": "same"},
    "train": {"steps": 3, "batch_size": 32, "precision": "fp32"},
    "resources": {"threads": 1, "device": "cpu"},
}

# The first experiment, whose trials and models are the starts of the others.
PARENTS: Sections = {
    "model": {"arch": "resnet8"},
    "data": {"validation": 0.2},
    "pretrain": {"steps": 40},
    "quant": {"last_layer": True},
    "sweep": {"quant.method": METHODS},
}
FLOAT_TRIAL, TTQ_TRIAL = "e1-t1", "e1-t2"
CASES: dict[str, Sections] = {
    "fresh": {"model": {"arch": "resnet8"}, "sweep": {"quant.method": ["none", "ttq"]}},
    "float file": {"model": {"arch": "resnet8"}, "sweep": {"model.init": ["float.pt", "float.safetensors"]}},
    "ternary start": {"sweep": {"model.init": ["ternary.ttq", TTQ_TRIAL], "quant.method": ["ttq", "twn", "none"]}},
    "new scales": {"quant": {"scale_init": "one"}, "sweep": {"model.init": ["ternary.ttq", TTQ_TRIAL]}},
    "classes": {
        "quant": {"last_layer": True},
        "sweep": {"model.init": ["ternary.ttq", FLOAT_TRIAL, TTQ_TRIAL], "data.path": ["some", "others"]},
    },
    "no steps": {"train": {"steps": 0}, "sweep": {"model.init": ["float.ttq", "ternary.ttq", TTQ_TRIAL]}},
    "ONNX": {"model": {"onnx": "float.onnx"}, "sweep": {"resources.ranks": [1, 2]}},
    "named teacher": {"model": {"init": FLOAT_TRIAL}, "distill": {"teacher": "float.ttq"}},
}
# Its checkpoints have all that one can: scales, a float start and two moments.
INTERRUPTED: Sections = {
    "model": {"init": "float.ttq"},
    "train": {"steps": 150, "batch_size": 8, "optimizer": "adam", "checkpoint_every": 5},
    "distill": {"weight": 0.5},
}


def write_images(folder: Path, classes: str) -> None:
    """Each class is a colour under so much noise that a network learns it at once, but not without errors."""
    for name in classes:
        random = np.random.default_rng(ord(name))
        colour = random.uniform(64, 192, size=3)
        for part, count in (("train", 30), ("test", 20)):
            (folder / part / name).mkdir(parents=True)
            for number in range(count):
                pixels = colour + random.normal(0, 15, size=3) + random.normal(0, 30, size=(8, 8, 3))
                Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(folder / part / name / f"{number}.png")


def write_spec(folder: Path, name: str, sections: Sections) -> Path:
    path = folder / f"{name.replace(' ', '-')}.json"
    path.write_text(json.dumps({key: COMMON.get(key, {}) | sections.get(key, {}) for key in COMMON | sections}))
    return path


def write_start_files(other: Path, out: Path, folder: Path) -> None:
    shutil.copy(out / f"{FLOAT_TRIAL}.ttq", folder / "float.ttq")
    shutil.copy(out / f"{TTQ_TRIAL}.ttq", folder / "ternary.ttq")
    for name in ("float.onnx", "float.safetensors"):
        subprocess.check_output([other, "export", folder / "float.ttq", "-o", folder / name])
    torch.save(load_file(folder / "float.safetensors"), folder / "float.pt")


def run(binary: Path, spec: Path, out: Path) -> Results:
    done = subprocess.run([binary, "run", spec, "--out", out, "--json"], capture_output=True, text=True)
    if done.returncode != 0:
        sys.exit(f"{binary} failed on {spec.name}:\n{done.stderr}")
    results: Results = json.loads(done.stdout)
    return results


def interrupt(binary: Path, spec: Path, out: Path) -> None:
    with running(out.with_suffix(".log"), binary, "run", spec, "--out", out) as process:
        # The start, a checkpoint and its model.
        until(lambda: len(list(out.glob("state/blobs/[0-9a-f]*"))) >= 3, pause=0.01)
        process.send_signal(signal.SIGINT)
        process.wait()


def resume(binary: Path, spec: Path, interrupted: Path, out: Path) -> Results:
    results = run(binary, spec, shutil.copytree(interrupted, out))
    if "Resuming from the checkpoint" not in (out / "e1-t1.log").read_text():
        sys.exit(f"{binary} did not resume the interrupted trial from a checkpoint.")
    return results


def experiments(other: Path, folder: Path) -> Iterator[tuple[str, Results, Results]]:
    """Each one's name, and its results with this build and with the other. The other makes the files that both read."""
    for name, classes in DATA_SETS.items():
        write_images(folder / name, classes)

    def run_both(name: str, sections: Sections) -> tuple[str, Results, Results]:
        spec = write_spec(folder, name, sections)
        return name, run(TTQ, spec, folder / "ours"), run(other, spec, folder / "theirs")

    yield run_both("pretrain", PARENTS)
    write_start_files(other, folder / "theirs", folder)
    for name, sections in CASES.items():
        yield run_both(name, sections)

    spec = write_spec(folder, "resumed", INTERRUPTED)
    interrupt(other, spec, interrupted := folder / "interrupted")
    ours = resume(TTQ, spec, interrupted, folder / "ours-resumed")
    yield "resumed", ours, resume(other, spec, interrupted, folder / "theirs-resumed")


def compare(other: Path, folder: Path) -> int:
    """Prints a line for each trial, and returns the exit status."""
    verdicts = []
    for name, our_results, their_results in experiments(other, folder):
        for ours, theirs in zip(our_results, their_results, strict=True):
            differences = [f"{key} is {ours[key]}, not {theirs[key]}" for key in FIELDS if ours[key] != theirs[key]]
            settings = ", ".join(f"{key}={value}" for key, value in ours["params"].items())
            print(f"{name:<15}{settings:<50}{'; '.join(differences) or 'same'}", flush=True)
            verdicts.append(not differences)
    print(f"{sum(verdicts)} of {len(verdicts)} trials are the same.")
    return 0 if all(verdicts) else 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="another ttq, with its ttq-trainer beside it")
    other = parser.parse_args().other.resolve()
    if not other.is_file():
        parser.error(f"{other} is not a file")
    with tempfile.TemporaryDirectory() as folder:
        return compare(other, Path(folder))


if __name__ == "__main__":
    sys.exit(main())
