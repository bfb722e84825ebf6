"""The runtime and the exports, against PyTorch and ONNX Runtime."""

import copy
import json
import re
import resource
import shutil
import struct
import subprocess
import zlib

import formats
import library
import networks
import numpy as np
import onnx
import onnxruntime
import pictures
import pytest
import rounding
import safetensors.torch
import torch
import torchvision
from PIL import Image
from product import ROOT, tool, ttq, ttq_json
from reference import METHODS, NORMALIZATION, examples, read_idx, resnet8

SHIPPED = ROOT / "examples/models/resnet20-cifar10.ttq"


def normalized(pixels, path):
    summary = ttq_json("inspect", path)
    images = (pixels.astype(np.float32) / 255 - np.float32(summary["mean"])) / np.float32(summary["std"])
    return np.ascontiguousarray(images.transpose(0, 3, 1, 2))


def onnx_logits(path, images, folder, *flags):
    ttq("export", path, "-o", exported := folder / "exported.onnx", *flags)
    onnx.checker.check_model(exported, full_check=True)
    session = onnxruntime.InferenceSession(exported, providers=["CPUExecutionProvider"])
    return np.concatenate(
        [session.run(["logits"], {"images": part})[0] for part in np.array_split(images, 1 + len(images) // 100)]
    )


def assert_close(ours, theirs, share):
    assert np.abs(ours - theirs).max() <= share * np.ptp(theirs)
    assert np.abs(theirs[0] - theirs[1]).max() > 1e-3 * np.ptp(theirs), "The images must matter."


def write_sets(folder, classes, size):
    """One image a class and set. Returns the pixels of the training images, on which int8's ranges are measured."""
    for number, name in enumerate(["train", "test"]):
        pictures.write_classes(folder / name, map(str, range(classes)), 1, first=number, size=size)
    return np.stack([np.asarray(Image.open(path)) for path in sorted(folder.glob("train/*/*"))])


def load_export(path, network, folder, is_imported=False):
    """Gives the network a model's weights."""
    if is_imported:
        torch.save(network.state_dict(), folder / "template.pt")
    flags = ["--template", folder / "template.pt"] if is_imported else []
    assert ttq("export", path, "-o", folder / "w.safetensors", *flags).stderr == "" or is_imported
    network.load_state_dict(safetensors.torch.load_file(folder / "w.safetensors"))
    return network.eval()


@torch.no_grad()
def assert_same_in_float(path, network, pixels):
    theirs = network(torch.tensor(normalized(pixels, path))).numpy()
    assert_close(library.logits(path, pixels), theirs, 1e-4)
    return theirs


@torch.no_grad()
def assert_only_rounded_in_int8(path, network, pixels, at_most):
    images = torch.tensor(normalized(pixels, path))
    ours = library.logits(path, pixels, "int8")
    rounding.assert_only_rounded(ours, network(images), rounding.simulate(network, images), at_most)


@pytest.mark.parametrize("name", ["broadcasts", "mobilenet_v3_small", "shufflenet_v2_x0_5", "squeezenet1_1"])
def test_an_imported_network_gives_pytorchs_logits_in_float_and_ternary(run, out, tmp_path, name):
    torch.manual_seed(0)
    # Much of int8's error is the same for all images, so it takes many classes to measure it.
    is_small, classes = name == "broadcasts", 40
    network = networks.broadcasts(classes) if is_small else torchvision.models.get_model(name, num_classes=classes)
    pixels = write_sets(tmp_path / "set", classes, networks.SMALL_INPUT[:0:-1] if is_small else (64, 64))
    images = torch.tensor(pixels).permute(0, 3, 1, 2) / 255 * 4 - 2
    networks.export(networks.with_random_statistics(network, images), images[:1], tmp_path / "net.onnx", 17)
    start = {"model": {"arch": None, "onnx": "net.onnx"}, "data": {"path": "set", "mean": 0.5, "std": 0.25}}
    run(**start, quant={"method": "none"}, train={"steps": 0})
    # Without training, the images would not reach the logits of a deep ternary network.
    everywhere = {"first_layer": True, "last_layer": True, "depthwise": True, "per_channel": True}
    run(**start, quant=everywhere, train={"steps": 30, "optimizer": "adam", "lr": 1e-3})
    floating, ternary = out / "e1-t1.ttq", out / "e2-t1.ttq"
    twin = load_export(ternary, copy.deepcopy(network), tmp_path, is_imported=True)
    for path, module in ((floating, network), (ternary, twin)):
        assert_close(onnx_logits(path, images.numpy(), tmp_path), assert_same_in_float(path, module, pixels), 1e-4)
    # Networks this deep and this little trained amplify any noise, in PyTorch too.
    assert_only_rounded_in_int8(ternary, twin, pixels, at_most=0.25 if is_small else 1)
    if is_small:
        assert_only_rounded_in_int8(floating, network, pixels, at_most=0.25)


def test_every_method_runs_and_exports(run, out, small_data, tmp_path):
    results = run(data=NORMALIZATION, pretrain={"steps": 150}, train={"steps": 30}, sweep={"quant.method": METHODS})
    pixels = read_idx(small_data / "t10k-images-idx3-ubyte.gz", 3)[..., None]
    images, _ = examples(small_data, "t10k")
    for result in results:
        path = out / f"{result['trial']}.ttq"
        with torch.no_grad():
            theirs = load_export(path, resnet8(), tmp_path)(images).numpy()
        assert_close(library.logits(path, pixels), theirs, 1e-4)
        assert_close(onnx_logits(path, images.numpy(), tmp_path), theirs, 1e-4)
        assert np.abs(library.logits(path, pixels, "int8") - theirs).mean() < 0.01 * np.ptp(theirs)
        score = ttq_json("eval", path, "--data", small_data, "--batch", 7, "--threads", 3)
        assert (score["total"], score["error"]) == (len(pixels), pytest.approx(result["error"], abs=0.5))


def test_alexnet_gives_pytorchs_logits_with_its_large_layers_packed(run, out, tmp_path):
    pixels = write_sets(tmp_path / "set", 8, (224, 224))
    run(
        model={"arch": "alexnet"},
        data={"path": "set"},
        train={"steps": 1, "batch_size": 3},
        resources={"threads": None},
    )
    path = out / "e1-t1.ttq"
    network = load_export(path, networks.alexnet(8), tmp_path)
    assert_same_in_float(path, network, pixels)
    assert_only_rounded_in_int8(path, network, pixels, at_most=0.3)
    # Its weights alone would take 228 MB as floats.
    assert ttq_json("bench", path, "--seconds", 0)["megabytes"] < 150


def test_the_trainer_the_runtime_and_onnx_runtime_agree_on_cifar10(reference_data, peer, tmp_path):
    assert SHIPPED.stat().st_size <= 67_430
    summary = ttq_json("inspect", SHIPPED)
    assert all(layer["bits"] <= 1.6 for layer in summary["layers"] if layer["quantized"])
    planes, labels = peer.cifar10("test")
    pixels, labels = planes.permute(0, 2, 3, 1).numpy(), labels.numpy()
    (images := normalized(pixels, SHIPPED)).tofile(tmp_path / "images")
    ours = library.logits(SHIPPED, pixels)
    trainers = np.frombuffer(tool("logits", SHIPPED, tmp_path / "images", "resnet20", 32, 10), np.float32)
    second, first = np.sort(ours)[:, -2:].T
    for theirs in (trainers.reshape(-1, 10), onnx_logits(SHIPPED, images, tmp_path)):
        assert np.abs(ours - theirs).max() < 1e-3
        assert np.all((ours.argmax(1) == theirs.argmax(1)) | (first - second < 1e-3))
    assert (tmp_path / "exported.onnx").stat().st_size < 0.3 * 4 * summary["parameters"]
    wrong = (ours.argmax(1) != labels).sum()
    assert wrong == pytest.approx(100 * summary["error"], abs=1)
    score = ttq_json("eval", SHIPPED, "--data", reference_data, "--precision", "int8")
    assert score["total"] == 10_000
    assert score["wrong"] <= wrong + 20


def test_int8_is_refused_without_kernels(monkeypatch):
    monkeypatch.setenv("TTQ_KERNELS", "none")
    assert not library.library().ttq_model_open(bytes(SHIPPED), library.PRECISIONS["int8"])
    assert "int8" in library.library().ttq_last_error().decode()


@pytest.mark.quick
def test_a_dense_export_has_plain_weights_and_says_how_to_prepare_images(tmp_path):
    images = np.random.default_rng(0).standard_normal((3, 3, 32, 32), np.float32)
    assert_close(onnx_logits(SHIPPED, images, tmp_path), onnx_logits(SHIPPED, images, tmp_path, "--dense"), 1e-5)
    model = onnx.load(tmp_path / "exported.onnx")
    assert "Gather" not in {node.op_type for node in model.graph.node}
    facts = {entry.key: json.loads(entry.value) for entry in model.metadata_props}
    assert (facts["mean"], facts["classes"][3]) == ([0.485, 0.456, 0.406], "cat")
    assert "must end in .onnx or .safetensors" in ttq("export", SHIPPED, "-o", tmp_path / "m.pt", status=2).stderr


def test_predict_and_eval_take_image_files_as_the_trainer_did(run, out, tmp_path):
    folder = pictures.write_classes(tmp_path / "set", ["=cat", "dog", "猫"], 10, size=(40, 30))
    (result,) = run(data={"path": str(folder), "image_size": 16, "flip": False}, train={"steps": 60})
    model = out / "e1-t1.ttq"
    held_out = ttq_json("eval", model, "--data", folder)
    assert (held_out["total"], held_out["error"]) == (6, result["error"])

    new = pictures.write_classes(tmp_path / "new", ["=cat", "dog", "猫"], 3, first=50, size=(40, 30))
    (new / "dog/broken.png").write_text("no picture")
    answers = ttq_json("predict", model, *sorted(new.glob("*/*")), "--top", 9, status=1)
    assert [answer["class"] for answer in answers] == ["=cat"] * 3 + ["dog"] * 3 + [None] + ["猫"] * 3
    assert "broken.png" in answers[6]["message"]
    assert sum(one["probability"] for one in answers[0]["top"]) == pytest.approx(1)
    assert "猫" in ttq("predict", model, new / "猫/50.png", "--precision", "int8").stdout

    shutil.rmtree(new / "=cat")
    score = ttq_json("eval", model, "--data", new, "--max-unreadable", 0.2)
    assert (score["wrong"], score["total"], score["unreadable_images"]) == (0, 6, 1)
    (new / "dog").rename(new / "wolf")
    assert "It does not know wolf" in ttq("eval", model, "--data", new, status=2).stderr


def resealed(change):
    header, payload = formats.unseal(SHIPPED, formats.MODEL, "ModelHeader")
    change(header)
    packed = zlib.compress(plain := header.SerializeToString())
    content = struct.pack("<8sIIIQ", formats.MODEL, 1, len(packed), len(plain), len(payload)) + packed + payload
    return content + struct.pack("<I", zlib.crc32(content))


def damaged_files():
    whole = SHIPPED.read_bytes()
    yield b"", "is empty"
    for size in (5, 20, 600, len(whole) // 2, len(whole) - 1):
        yield whole[:size], "is truncated"
    for at in (100, len(whole) // 2, len(whole) - 1):
        yield whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :], "checksum does not match"
    yield whole[:20] + struct.pack("<Q", 2**62) + whole[28:], "is truncated"
    yield whole[:8] + struct.pack("<I", 99) + whole[12:], "format version 99"
    yield whole + b"more", "4 bytes follow its end"
    yield resealed(lambda header: header.tensors.pop()), "do not match its graph"
    yield resealed(lambda header: setattr(header.info.graph.nodes[-1].linear, "out_features", 2**24)), "is truncated"
    yield resealed(lambda header: header.tensors[3].codebook.values.pop()), "has the wrong size"


def test_a_damaged_file_is_refused_with_its_cause_in_little_memory(tmp_path, small_data):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (200 << 20, 200 << 20))

    path = tmp_path / "m.ttq"
    ttq("bench", SHIPPED, "--seconds", 0, preexec_fn=cap)
    commands = [
        ["inspect"],
        ["predict", "x.png"],
        ["eval", "--data", small_data],
        ["export", "-o", tmp_path / "m.onnx"],
    ]
    for content, cause in damaged_files():
        path.write_bytes(content)
        for verb, *rest in commands:
            assert cause in ttq(verb, path, *rest, status=1, preexec_fn=cap).stderr
        assert not library.library().ttq_model_from_bytes(content, len(content), 0)
        assert cause in library.library().ttq_last_error().decode()
    assert "is not a .ttq model" in ttq("inspect", "/dev/zero", status=1, preexec_fn=cap).stderr

    def enlarge(header):
        header.info.graph.input.height = header.info.graph.input.width = 4096

    path.write_bytes(resealed(enlarge))
    assert "not a valid model" in ttq("bench", path, status=1, preexec_fn=cap).stderr


def test_the_c_example_builds_against_the_installed_runtime(tmp_path):
    def call(*command):
        return subprocess.run([str(word) for word in command], check=True, capture_output=True, text=True).stdout

    cmake = ROOT / ".venv/bin/cmake"
    call(cmake, "--install", ROOT / "build", "--prefix", tmp_path / "prefix", "--component", "runtime")
    call(cmake, "-S", ROOT / "examples/c", "-B", tmp_path / "build", f"-DCMAKE_PREFIX_PATH={tmp_path / 'prefix'}")
    call(cmake, "--build", tmp_path / "build")
    picture = pictures.picture(32, 32, 1)
    picture.save(tmp_path / "x.png")
    (tmp_path / "x.rgb").write_bytes(picture.tobytes())
    (answer,) = ttq_json("predict", SHIPPED, tmp_path / "x.png", "--precision", "int8")
    assert call(tmp_path / "build/classify", SHIPPED, tmp_path / "x.rgb") == answer["class"] + "\n"
    (installed,) = tmp_path.glob("prefix/**/libttq.so.1")
    assert not re.search("grpc|torch|cuda|crypto", call("ldd", installed))
    assert all(
        line.split()[-1].startswith("ttq_") for line in call("nm", "-D", "--defined-only", installed).splitlines()
    )
