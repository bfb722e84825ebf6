"""Writes small, valid inputs for each reader of tests/fuzz/readers.cc, into a folder each.

Usage: samples.py FOLDER
"""

import gzip
import io
import json
import pickle
import struct
import sys
import tempfile
from pathlib import Path

import formats
import networks
import numpy as np
import pictures
import safetensors.torch
import torch
from product import ROOT, ttq


def two_parts(first, second):
    return struct.pack("<H", len(first)) + first + second


def tensors():
    return {
        "module.a": torch.ones(2, 3).half(),
        "b": torch.arange(3),
        "c": torch.ones(1).bfloat16(),
        "d": torch.ones(0),
    }


def pickles(_):
    for zipped, protocol in ((False, 2), (False, 4), (True, 2)):
        state = tensors() | {"e": torch.nn.Parameter(torch.ones(3, 4).t()[1:])}
        content = {"state_dict": state, "seen": {1.5, None}} if protocol == 2 else state
        torch.save(content, file := io.BytesIO(), _use_new_zipfile_serialization=zipped, pickle_protocol=protocol)
        yield file.getvalue()
    for protocol in (2, 5):
        yield pickle.dumps({b"data": np.ones((1, 3072), np.uint8), b"labels": [3]}, protocol)
        yield pickle.dumps({b"label_names": [b"cat", "犬"]}, protocol)


def onnx_files(scratch):
    for make in networks.SMALL:
        for opset in (11, 17, None):
            images = torch.zeros(2, *networks.SMALL_INPUT)
            path = networks.export(make(), images, scratch / "sample.onnx", opset, external_data=False)
            yield networks.without_notes(path)


def idx_files(_):
    labels, images = struct.pack(">II", 0x801, 2) + b"\1\0", struct.pack(">4I", 0x803, 2, 2, 3) + bytes(range(12))
    yield two_parts(labels, images)
    yield two_parts(gzip.compress(labels, mtime=0), gzip.compress(images, mtime=0))


def wide_head():
    """Its last layer is just large enough for 8 bits."""
    return torch.nn.Sequential(torch.nn.Conv2d(3, 4, 1), torch.nn.Flatten(), torch.nn.Linear(4 * 14 * 15, 5))


def models(scratch):
    pictures.write_classes(scratch / "set", "abcde", 3, size=networks.SMALL_INPUT[:0:-1])
    quant = {"first_layer": True, "last_layer": True, "depthwise": True}
    cases = ({"float_bits": 32}, {"per_channel": True}, {"method": "deep-compression"}, {"last_layer": False})
    for make, more in zip((*networks.SMALL, wide_head), cases, strict=True):
        networks.export(make(), torch.zeros(1, *networks.SMALL_INPUT), scratch / "net.onnx", 17)
        spec = {"model": {"onnx": "net.onnx"}, "data": {"path": "set"}, "quant": quant | more, "train": {"steps": 0}}
        (scratch / "spec.json").write_text(json.dumps(spec))
        ttq("run", scratch / "spec.json", "--out", scratch / make.__name__)
        header, payload = formats.unseal(path := scratch / make.__name__ / "e1-t1.ttq", formats.MODEL, "ModelHeader")
        yield two_parts(header.SerializeToString(), payload)
    yield path.read_bytes()


def experiments(_):
    text = (ROOT / "examples/fashion-mnist.yaml").read_text()
    yield text.encode()
    yield text.encode("utf-16")
    yield b"""model: {arch: alexnet, init: e1-t1}
data: {path: ~/a, validation: 0.1, mean: [0.5], std: 1e-1, crop: resized}
train: &t {optimizer: adam, milestones: [1, 2], accumulate: 2}
pretrain: {<<: *t, epochs: 3}
quant.layers: [{match: "fc[12]", float: yes}, {match: conv*, threshold: .1}]
sweep: {quant: {method: [twn, ttq]}, distill.weight: [0, null]}
"""
    yield json.dumps({"name": "猫 𝛥", "model": {"arch": "ResNet-18B"}, "data": {"path": "x"}}).encode()


SAMPLES = {
    "pickle": pickles,
    "safetensors": lambda _: [safetensors.torch.save(tensors(), {"format": "pt"})],
    "onnx": onnx_files,
    "idx": idx_files,
    "ttq": models,
    "experiment": experiments,
    "image": lambda _: pictures.every_kind(19, 17).values(),
}


def write(reader, folder):
    torch.manual_seed(0)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for number, content in enumerate(SAMPLES[reader](Path(scratch))):
            (folder / f"sample-{number}").write_bytes(content)
    return sorted(folder.glob("sample-*"))


if __name__ == "__main__":
    for name in SAMPLES:
        write(name, Path(sys.argv[1]) / name)
