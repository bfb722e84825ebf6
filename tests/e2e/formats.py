"""Readers written from docs/reference/formats.md alone, so that they check both the files and that page."""

import functools
import itertools
import struct
import subprocess
import zlib

import numpy as np
import torch
from google.protobuf import descriptor_pb2, message_factory
from product import ROOT

MODEL = b"\x89TTQ\r\n\x1a\n"


@functools.cache
def messages():
    protos = sorted((ROOT / "proto/ttq/v1").glob("*.proto"))
    command = ["protoc", f"-I{ROOT / 'proto'}", "--include_imports", "--descriptor_set_out=/dev/stdout", *protos]
    files = descriptor_pb2.FileDescriptorSet.FromString(subprocess.check_output(command)).file
    return {name.removeprefix("ttq.v1."): kind for name, kind in message_factory.GetMessages(files).items()}


def unseal(path, magic, header_type):
    data = path.read_bytes()
    found, version, packed_size, header_size, payload_size = struct.unpack_from("<8sIIIQ", data)
    assert (found, version, len(data)) == (magic, 1, 28 + packed_size + payload_size + 4)
    assert data[-4:] == struct.pack("<I", zlib.crc32(data[:-4]))
    header = zlib.decompress(data[28 : 28 + packed_size])
    assert len(header) == header_size
    return messages()[header_type].FromString(header), data[28 + packed_size : -4]


def decode_indices(data, count, frequencies):
    starts = [0, *itertools.accumulate(frequencies)]
    state, rest, indices = int.from_bytes(data[:4], "little"), iter(data[4:]), []
    for _ in range(count):
        slot = state % 32768
        index = next(i for i in range(len(frequencies)) if slot < starts[i + 1])
        indices.append(index)
        state = frequencies[index] * (state // 32768) + slot - starts[index]
        while state < 2**23:
            state = state * 256 + next(rest)
    assert (state, list(rest)) == (2**23, [])
    return indices


def decode_tensor(encoding, payload, count, rows):
    """Returns the numbers, and the bytes that they took."""
    match encoding.WhichOneof("encoding"):
        case "float32":
            return np.frombuffer(payload, "<f4", count), 4 * count
        case "float16":
            return np.frombuffer(payload, "<f2", count), 2 * count
        case "int8":
            steps, counts = np.frombuffer(payload, "<f4", rows), np.frombuffer(payload, "i1", count, 4 * rows)
            return steps[:, None] * counts.reshape(rows, -1), 4 * rows + count
    book = encoding.codebook
    tables = np.reshape(book.values, (-1, len(book.frequencies)))
    indices = decode_indices(payload[: book.bytes], count, list(book.frequencies))
    return np.take_along_axis(tables, np.reshape(indices, (len(tables), -1)), axis=1), book.bytes


def tensors_of(node, network):
    """Yields the node's parameters, each with its number of rows."""
    if node.WhichOneof("op") in ("insert_tokens", "position_embedding", "layer_scale"):
        tensor = network.get_parameter(node.name)
        yield tensor, 1 if node.HasField("layer_scale") else tensor.numel() // tensor.size(-1)
    if node.WhichOneof("op") in ("conv", "linear", "pointwise", "batch_norm", "layer_norm"):
        layer = network.get_submodule(node.name)
        if node.batch_norm.folded:
            layer.reset_running_stats()
            layer.running_var -= layer.eps
        for tensor in layer.parameters():
            yield tensor, len(tensor) if tensor.dim() > 1 else 1


def load_model(path, network):
    """Puts a .ttq file's weights into the matching PyTorch network, and returns the file's description."""
    header, payload = unseal(path, MODEL, "ModelHeader")
    tensors = [entry for node in header.info.graph.nodes for entry in tensors_of(node, network)]
    for (tensor, rows), encoding in zip(tensors, header.tensors, strict=True):
        values, size = decode_tensor(encoding, payload, tensor.numel(), rows)
        tensor.data = torch.tensor(values, dtype=torch.float32).view_as(tensor)
        payload = payload[size:]
    assert not payload
    return header.info


def unsealed_checkpoints(state):
    magic = b"\x89TTC\r\n\x1a\n"
    paths = [path for path in (state / "blobs").iterdir() if path.read_bytes().startswith(magic)]
    return [unseal(path, magic, "CheckpointHeader") for path in paths]


def checkpoint_headers(state):
    return [header for header, _ in unsealed_checkpoints(state)]


def checkpoints(state):
    """Yields the description and the tensors of each checkpoint in a coordinator's state."""
    for header, payload in unsealed_checkpoints(state):
        sizes = [int(np.prod(entry.shape)) for entry in header.tensors]
        parts = torch.tensor(np.frombuffer(payload, "<f4")).split(sizes)
        yield (
            header.info,
            {entry.name: part.view(list(entry.shape)) for entry, part in zip(header.tensors, parts, strict=True)},
        )
