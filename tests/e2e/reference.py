"""The data and the PyTorch network that the product's results are compared with."""

import gzip
import struct

import numpy as np
import torch
from torch import nn
from torch.nn import functional

FASHION = "/usr/share/datasets/fashion-mnist"
NORMALIZATION = {"mean": 0.3, "std": 0.35}
CIFAR_NORMALIZATION = {"mean": [0.485, 0.456, 0.406], "std": [0.229, 0.224, 0.225]}
METHODS = ["ttq", "twn", "dorefa", "bwn", "binary-connect", "ternary-connect", "deep-compression"]
TRAIN_SIZE, TEST_SIZE = 600, 203


def read_idx(path, axes):
    with gzip.open(path) as file:
        shape = struct.unpack(f">4x{axes}I", file.read(4 + 4 * axes))
        return np.frombuffer(file.read(), np.uint8).reshape(shape)


def write_idx_set(folder):
    """A little of Fashion-MNIST at half its size."""
    folder.mkdir()
    for split, count in (("train", TRAIN_SIZE), ("t10k", TEST_SIZE)):
        images = read_idx(f"{FASHION}/{split}-images-idx3-ubyte.gz", 3)[:count, ::2, ::2]
        labels = read_idx(f"{FASHION}/{split}-labels-idx1-ubyte.gz", 1)[:count]
        for name, array in (("images", images), ("labels", labels)):
            header = struct.pack(f">HBB{array.ndim}I", 0, 8, array.ndim, *array.shape)
            (folder / f"{split}-{name}-idx{array.ndim}-ubyte.gz").write_bytes(gzip.compress(header + array.tobytes()))


def examples(folder, split, mean=NORMALIZATION["mean"], std=NORMALIZATION["std"]):
    images = torch.tensor(read_idx(folder / f"{split}-images-idx3-ubyte.gz", 3))
    labels = torch.tensor(read_idx(folder / f"{split}-labels-idx1-ubyte.gz", 1))
    return (images[:, None] / 255 - mean) / std, labels.long()


class Residual(nn.Module):
    def __init__(self, width, stride):
        super().__init__()
        self.stride = stride
        for index, step in ((1, stride), (2, 1)):
            self.add_module(f"conv{index}", nn.Conv2d(width // step, width, 3, stride=step, padding=1, bias=False))
            self.add_module(f"bn{index}", nn.BatchNorm2d(width))

    def forward(self, x):
        shortcut = x[..., :: self.stride, :: self.stride]
        if self.stride == 2:
            zeros = torch.zeros_like(shortcut).chunk(2, dim=1)[0]
            shortcut = torch.cat([zeros, shortcut, zeros], dim=1)
        return (shortcut + self.bn2(self.conv2(self.bn1(self.conv1(x)).relu()))).relu()


def resnet8(seed=0, channels=1):
    torch.manual_seed(seed)
    layers = {"conv1": nn.Conv2d(channels, 16, 3, padding=1, bias=False), "bn1": nn.BatchNorm2d(16), "relu": nn.ReLU()}
    layers |= {f"layer{i + 1}": nn.Sequential(Residual(16 << i, 2 if i else 1)) for i in range(3)}
    layers |= {"pool": nn.AdaptiveAvgPool2d(1), "flatten": nn.Flatten(), "linear": nn.Linear(64, 10)}
    network = nn.Sequential()
    for name, layer in layers.items():
        network.add_module(name, layer)
    return network


def error_of(network, images, labels):
    with torch.no_grad():
        return 100 * (network.eval()(images).argmax(1) != labels).sum().item() / len(labels)


def loss_of(network, images, labels, **options):
    return functional.cross_entropy(network.train()(images), labels, **options)


def assert_close(ours, theirs, name, tolerance):
    assert (ours - theirs).norm() <= tolerance * theirs.norm() + 1e-6, name
