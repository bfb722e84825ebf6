"""From a PyTorch module to a ternary ONNX file, on Fashion-MNIST."""

import argparse
import sys
from pathlib import Path

import torch
import ttq


def make_network() -> torch.nn.Module:
    """Put your own here, with its trained weights, and then drop `pretrain` below."""
    layers: list[torch.nn.Module] = []
    for inputs, outputs in ((1, 16), (16, 32), (32, 64)):
        layers += [torch.nn.Conv2d(inputs, outputs, 3, 2, 1), torch.nn.BatchNorm2d(outputs), torch.nn.ReLU()]
    return torch.nn.Sequential(*layers, torch.nn.Flatten(), torch.nn.Linear(64 * 4 * 4, 10))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/module"))
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)

    torch.manual_seed(0)
    torch.onnx.export(make_network().eval(), (torch.zeros(1, 1, 28, 28),), out / "float.onnx", verbose=False)
    experiment = {
        "name": "module",
        "model": {"onnx": out / "float.onnx"},
        "data": {"path": "/usr/share/datasets/fashion-mnist", "mean": 0.286, "std": 0.353},
        "pretrain": {"steps": 300},
        "train": {"steps": 200, "batch_size": 64},
        "quant": {"sparsity": 0.5},
    }
    result = ttq.run(experiment, out)[-1]
    if result["state"] != "succeeded":
        sys.exit(result["message"])
    path = ttq.export(out / f"{result['trial']}.ttq", out / "ternary.onnx")
    print(f"{path} has {result['error']:.2f} % error, against {result['float_error']:.2f} % in float.")


if __name__ == "__main__":
    main()
