"""TTQ in PyTorch. For each number of steps on standard input, it trains so many and prints the images a second."""

import argparse
import ctypes
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torchvision
from torch import nn
from torchvision import transforms

Batches = Iterator[tuple[torch.Tensor, torch.Tensor]]
MEAN, STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
CROP_PADDING = 4


class Quantize(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, latent: torch.Tensor, scales: torch.Tensor) -> torch.Tensor:
        signs = latent.sign() * (latent.abs() > 0.05 * latent.abs().amax())
        sizes = torch.where(signs > 0, scales[0], torch.where(signs < 0, scales[1], 1.0))
        context.save_for_backward(signs, sizes)
        return signs * sizes

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        signs, sizes = context.saved_tensors
        by_scales = [(gradient * signs.clamp(min=0)).sum(), (gradient * signs.clamp(max=0)).sum()]
        return gradient * sizes, torch.stack(by_scales)


class Ternary(nn.Module):  # type: ignore[misc]
    def __init__(self, conv: nn.Conv2d) -> None:
        super().__init__()
        self.weight, self.stride, self.padding = conv.weight, conv.stride, conv.padding
        self.scales = nn.Parameter(torch.ones(2))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return nn.functional.conv2d(x, Quantize.apply(self.weight, self.scales), None, self.stride, self.padding)


class TernaryLinear(nn.Module):  # type: ignore[misc]
    def __init__(self, linear: nn.Linear) -> None:
        super().__init__()
        self.weight, self.bias = linear.weight, linear.bias
        self.scales = nn.Parameter(linear.weight.detach().abs().mean().repeat(2))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return nn.functional.linear(x, Quantize.apply(self.weight, self.scales), self.bias)


class Subsample(nn.Module):  # type: ignore[misc]
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return nn.functional.pad(x[..., ::2, ::2], [0] * 4 + [x.shape[1] // 2] * 2)


def cifar_resnet(depth: int) -> nn.Module:
    layers, inputs = [nn.Conv2d(3, 16, 3, padding=1, bias=False), nn.BatchNorm2d(16), nn.ReLU(inplace=True)], 16
    for width in sorted([16, 32, 64] * (depth // 6)):
        shortcut = None if width == inputs else Subsample()
        layers.append(torchvision.models.resnet.BasicBlock(inputs, width, width // inputs, shortcut))
        inputs = width
    return nn.Sequential(*layers, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(64, 10))


def ternary_transformer() -> nn.Module:
    # Not above, where it would add to the other networks' memory.
    import timm

    network = timm.create_model("vit_small_patch16_224", num_classes=10)
    for parent in list(network.blocks.modules()):
        for name, child in parent.named_children():
            if isinstance(child, nn.Linear):
                setattr(parent, name, TernaryLinear(child))
    return network


def ternary_network(arch: str) -> nn.Module:
    if arch == "vit-small":
        return ternary_transformer()
    network = torchvision.models.resnet18(num_classes=10) if arch == "resnet18" else cifar_resnet(int(arch[6:]))
    for parent in list(network.modules())[1:]:
        for name, child in parent.named_children():
            if isinstance(child, nn.Conv2d):
                setattr(parent, name, Ternary(child))
    return network.to(memory_format=torch.channels_last)


def cifar_batches(folder: Path, size: int) -> Batches:
    records = np.concatenate([np.fromfile(path, np.uint8) for path in folder.glob("data_*.bin")]).reshape(-1, 3073)
    labels = torch.from_numpy(records[:, 0].astype(np.int64))
    padded = nn.functional.pad(torch.from_numpy(records)[:, 1:].view(-1, 3, 32, 32), [CROP_PADDING] * 4)
    del records
    crops = padded.unfold(2, 32, 1).unfold(3, 32, 1)
    while True:
        chosen = torch.randint(len(labels), [size])
        top, left = torch.randint(2 * CROP_PADDING + 1, [2, size])
        images = crops[chosen, :, top, left]
        images[: size // 2] = images[: size // 2].flip(3)
        yield images, labels[chosen]


def photo_batches(folder: Path, size: int) -> Batches:
    steps = [transforms.RandomResizedCrop(224), transforms.RandomHorizontalFlip(), transforms.PILToTensor()]
    photos = torchvision.datasets.ImageFolder(folder / "train", transforms.Compose(steps))
    endless = torch.utils.data.RandomSampler(photos, replacement=True, num_samples=1 << 40)
    yield from torch.utils.data.DataLoader(photos, size, sampler=endless, num_workers=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("arch")
    parser.add_argument("data", type=Path)
    parser.add_argument("batch", type=int)
    parser.add_argument("precision", choices=["fp32", "bf16"])
    parser.add_argument("mode", choices=["eager", "compiled"])
    options = parser.parse_args()
    # M_TRIM_THRESHOLD and M_MMAP_MAX, as ttq sets them.
    for setting, value in ((-1, 2**31 - 1), (-4, 0)):
        ctypes.CDLL(None).mallopt(setting, value)
    torch.set_num_threads(2)
    network = ternary_network(options.arch)
    optimizer = torch.optim.SGD(network.parameters(), lr=0.01, momentum=0.9, weight_decay=1e-4, foreach=True)
    if options.mode == "compiled":
        network = torch.compile(network)
    batches = (photo_batches if (options.data / "train").exists() else cifar_batches)(options.data, options.batch)
    mean, std = (255 * torch.tensor(values).view(3, 1, 1) for values in (MEAN, STD))
    for line in sys.stdin:
        start = time.perf_counter()
        for _ in range(int(line)):
            images, labels = next(batches)
            with torch.autocast("cpu", enabled=options.precision == "bf16"):
                logits = network(images.contiguous(memory_format=torch.channels_last).float().sub_(mean).div_(std))
            optimizer.zero_grad()
            nn.functional.cross_entropy(logits.float(), labels).backward()
            optimizer.step()
        print(int(line) * options.batch / (time.perf_counter() - start), flush=True)


if __name__ == "__main__":
    main()
