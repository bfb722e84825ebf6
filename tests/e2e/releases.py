"""Puts the states and runs of tests/released to work. docs/reference/architecture.md describes those folders."""

import json
import shutil

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from PIL import Image
from product import ROOT

RELEASES = sorted(path for path in (ROOT / "tests/released").iterdir() if path.is_dir())


def said(release, name):
    return json.loads((release / "said" / f"{name}.json").read_text())


def stored_results(release):
    state = said(release, "state")
    return [row for experiment in state["ls"] for row in state[f"show {experiment['id']}"]["results"]]


def messages(release):
    """As formats.messages, but only what the release knew."""
    files = descriptor_pb2.FileDescriptorSet.FromString((release / "descriptors.binpb").read_bytes()).file
    found = message_factory.GetMessages(files, descriptor_pool.DescriptorPool())
    return {name.removeprefix("ttq.v1."): kind for name, kind in found.items()}


def pixels(release):
    return np.stack([np.asarray(Image.open(path)) for path in sorted(release.glob("data/pictures/*/0.png"))])


def from_anywhere(spec, *files):
    """A prefix that gives ttq its experiment as /dev/stdin, and the files as /dev/fd/3 and on.

    The experiment's folder is then /, so nothing that ttq stores depends on where the checkout is.
    """
    opened = " ".join(f'{3 + index}<"${{{2 + index}}}"' for index in range(len(files)))
    script = f'cd / && exec "${{@:{2 + len(files)}}}" < <(cat "$1") {opened}'
    return ["bash", "-c", script, "bash", str(spec), *map(str, files)]


def run_prefix(release, name):
    return from_anywhere(release / f"inputs/{name}.json", release / "inputs/grey.onnx")


def serve_state(release, cluster):
    shutil.copytree(release / "state", cluster.folder / "state")
    cluster.start_coordinator()
    return cluster


def start_worker(release, cluster, **options):
    return cluster.start_worker("a", "--slots", 2, "--data-root", release / "data", **options)
