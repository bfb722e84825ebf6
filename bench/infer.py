"""The runtime against ONNX Runtime and OpenVINO, on the same networks, taking turns."""

import argparse
import json
import logging
import shutil
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
from harness import ROOT, TTQ, ttq, verdict
from onnxruntime import quantization
from PIL import Image

FOLDER = ROOT / "build/bench/infer"
PEERS = ("onnxruntime", "openvino")
# As in the later layers of a trained ResNet-20. Equal values would be the runtime's fastest case.
WP_OVER_WN = 1.08


class Case(NamedTuple):
    network: str
    runtime: str
    precision: str = "int8"
    batch: int = 1
    threads: int = 1


def write_noise(path: Path, size: int, seed: int) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.random.default_rng(seed).integers(0, 256, (size, size, 3), np.uint8)).save(path)
    return path


def make_untrained(network: str) -> None:
    """For 1,000 classes, with the default sparsity."""
    for index in range(2000):
        write_noise(FOLDER / f"noise/{index // 2}/{index}.png", 8, index)

    def save(*settings: str) -> Path:
        data = {"path": "noise", "image_size": 224, "train_limit": 8, "test_limit": 2, "mean": 0.5, "std": 0.25}
        (FOLDER / "spec.json").write_text(json.dumps({"model.arch": network, "data": data, "train.steps": 0}))
        shutil.rmtree(FOLDER / "run", ignore_errors=True)
        ttq("run", FOLDER / "spec.json", "--out", FOLDER / "run", *(f"--set={words}" for words in settings))
        return FOLDER / "run/e1-t1.ttq"

    ttq("export", save("quant.method=none"), "-o", start := FOLDER / "start.safetensors")
    weights = safetensors.numpy.load_file(start)
    skewed = {name: np.where(it > 0, np.float32(WP_OVER_WN) * it, it) for name, it in weights.items() if it.ndim > 1}
    safetensors.numpy.save_file(weights | skewed, start)
    save(f"model.init={start}", "quant.scale_init=fitted").rename(FOLDER / f"{network}.ttq")
    start.unlink()


class Calibration(quantization.CalibrationDataReader):  # type: ignore[misc]
    def __init__(self, size: int):
        self.batches = iter(np.random.default_rng(0).standard_normal((4, 2, 3, size, size), np.float32))

    def get_next(self) -> dict[str, Any] | None:
        return None if (batch := next(self.batches, None)) is None else {"images": batch}


def convert(network: str, size: int) -> None:
    """Each peer gets batch norm folded, and int8 as ONNX Runtime's own tool makes it."""
    exported, folded = FOLDER / "exported.onnx", FOLDER / f"{network}-float.onnx"
    ttq("export", FOLDER / f"{network}.ttq", "-o", exported, "--dense")
    quantization.quant_pre_process(exported, folded, skip_symbolic_shape=True)
    options = {"per_channel": True, "activation_type": quantization.QuantType.QUInt8}
    quantization.quantize_static(folded, FOLDER / f"{network}-int8.onnx", Calibration(size), **options)
    exported.unlink()


def measure(case: Case, size: int) -> dict[str, float]:
    flags = ["--batch", case.batch, "--threads", case.threads, "--seconds", 1]
    if case.runtime == "ttq":
        command = [TTQ, "bench", FOLDER / f"{case.network}.ttq", "--precision", case.precision, "--json"]
    else:
        path = FOLDER / f"{case.network}-{case.precision}.onnx"
        command = [sys.executable, ROOT / "bench/infer_peer.py", case.runtime, path, "--size", size]
    return dict(json.loads(subprocess.check_output([str(word) for word in command + flags])))


def milliseconds_to_predict(image: Path) -> float:
    start = time.perf_counter()
    ttq("predict", FOLDER / "resnet20.ttq", image)
    return 1000 * (time.perf_counter() - start)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, default=ROOT / "examples/models/resnet20-cifar10.ttq")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    FOLDER.mkdir(parents=True, exist_ok=True)
    shutil.copy(options.model, FOLDER / "resnet20.ttq")
    sizes = {"resnet20": 32, "alexnet": 224, "resnet18": 224}
    for network, size in sizes.items():
        if network != "resnet20" and not (FOLDER / f"{network}.ttq").exists():
            make_untrained(network)
        if network == "resnet20" or not (FOLDER / f"{network}-int8.onnx").exists():
            convert(network, size)

    ours = [Case("resnet20", "ttq", batch=batch, threads=threads) for threads in (1, 2) for batch in (1, 50)]
    ours += [Case("alexnet", "ttq"), Case("resnet18", "ttq")]
    cases = [case._replace(runtime=runtime) for case in ours for runtime in ("ttq", *PEERS)]
    cases += [Case(network, runtime, "float") for network in ("resnet20", "alexnet") for runtime in ("ttq", PEERS[0])]
    readings = defaultdict(list)
    for _ in range(options.rounds):
        for case in cases:
            readings[case].append(measure(case, sizes[case.network]))
    rate, memory = (
        {case: statistics.median(reading[key] for reading in readings[case]) for case in cases}
        for key in ("images_per_second", "megabytes")
    )
    for case in cases:
        print(
            "{:<9} {:<12} {:<6} batch {:<3} threads {}".format(*case),
            f"{rate[case]:>8.1f} images/s {memory[case]:>6.0f} MB",
        )

    targets = []
    for case in ours:
        best = max((case._replace(runtime=peer) for peer in PEERS), key=rate.__getitem__)
        least = 1 if case.threads == 2 else 1.6 if case.network == "resnet20" else 1.2
        name = f"{case.network}, batch {case.batch}, {case.threads} threads, against {best.runtime}"
        targets.append((name, rate[case] / rate[best], "at least", least))
        if case.network != "resnet20":
            leanest = min(memory[case._replace(runtime=peer)] for peer in PEERS)
            targets.append((f"{case.network}, memory against the leanest peer", memory[case] / leanest, "at most", 1))
    for network in ("resnet20", "alexnet"):
        share = rate[Case(network, PEERS[0], "float")] / rate[Case(network, "ttq")]
        targets.append((f"{network}, time against {PEERS[0]} in float", share, "at most", 0.3))
    image = write_noise(FOLDER / "image.png", 32, 0)
    wait = statistics.median(milliseconds_to_predict(image) for _ in range(11))
    return verdict([*targets, ("ttq predict from start to exit, ms", wait, "at most", 50)])


if __name__ == "__main__":
    sys.exit(main())
