"""Times ONNX Runtime or OpenVINO on an ONNX file, and prints the images a second and the memory as JSON."""

import argparse
import importlib
import json
import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from harness import peak_megabytes


def onnxruntime(module: Any, path: str, images: Any, threads: int) -> Callable[[], object]:
    options = module.SessionOptions()
    options.intra_op_num_threads = threads
    session = module.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    return lambda: session.run(None, {"images": images})


def openvino(module: Any, path: str, images: Any, threads: int) -> Callable[[], object]:
    core = module.Core()
    model = core.read_model(path)
    model.reshape(list(images.shape))
    request = core.compile_model(model, "CPU", {"INFERENCE_NUM_THREADS": threads}).create_infer_request()
    return lambda: request.infer(images, share_inputs=True, share_outputs=True)


def main() -> None:
    runtimes = {"onnxruntime": onnxruntime, "openvino": openvino}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runtime", choices=runtimes)
    parser.add_argument("path")
    for name in ("--size", "--batch", "--threads", "--seconds"):
        parser.add_argument(name, type=int, required=True)
    options = parser.parse_args()
    module = importlib.import_module(options.runtime)
    images = np.random.default_rng(0).standard_normal((options.batch, 3, options.size, options.size), np.float32)
    # Python and the library itself are not held against the peer.
    before = peak_megabytes(os.getpid())
    run = runtimes[options.runtime](module, options.path, images, options.threads)
    for _ in range(3):
        run()
    start, count = time.perf_counter(), 0
    while (seconds := time.perf_counter() - start) < options.seconds:
        run()
        count += options.batch
    print(json.dumps({"images_per_second": count / seconds, "megabytes": peak_megabytes(os.getpid()) - before}))


if __name__ == "__main__":
    main()
