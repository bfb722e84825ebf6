"""`ttq predict`, `eval`, `inspect` and `bench` on ONNX files, against ONNX Runtime."""

import json

import numpy as np
import onnx
import onnxruntime
import pictures
import pytest
import torch
from networks import export, with_random_statistics
from PIL import Image
from product import ROOT, ttq, ttq_json
from torch import nn
from torchvision import transforms

SIZE, CLASSES = 28, ["ant", "bee", "cat"]
IMAGENET = [0.485, 0.456, 0.406], [0.229, 0.224, 0.225]
SHIPPED = ROOT / "examples/models/resnet20-cifar10.ttq"


def network():
    torch.manual_seed(0)
    layers = nn.Conv2d(3, 16, 3), nn.BatchNorm2d(16), nn.ReLU(), nn.AdaptiveAvgPool2d(1), nn.Flatten()
    return with_random_statistics(nn.Sequential(*layers, nn.Linear(16, 3)), torch.randn(8, 3, SIZE, SIZE) / 4)


@pytest.fixture
def path(tmp_path):
    """Keeps its weights in another file."""
    path = export(network(), torch.zeros(1, 3, SIZE, SIZE), tmp_path / "net.onnx", 17)
    onnx.save(onnx.load(path), path, save_as_external_data=True, location="weights", size_threshold=100)
    return path


@pytest.fixture
def photos(tmp_path):
    return sorted(pictures.write_classes(tmp_path / "photos", CLASSES, 4, size=(96, 64)).glob("*/*"))


def probabilities(path, photos, resize, normalization, size=SIZE):
    steps = transforms.Resize(resize), transforms.CenterCrop(size), transforms.ToTensor()
    prepare = transforms.Compose([*steps, transforms.Normalize(*normalization)])
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    inputs = [{session.get_inputs()[0].name: prepare(Image.open(it))[None].numpy()} for it in photos]
    return torch.tensor(np.concatenate([session.run(None, it)[0] for it in inputs])).softmax(1).numpy()


def assert_predicts(path, photos, theirs, *flags):
    done = ttq("predict", path, *photos, "--top", 3, "--json", *flags)
    ours = [
        [it["probability"] for it in sorted(row["top"], key=lambda it: it["index"])] for row in json.loads(done.stdout)
    ]
    assert np.abs(ours - theirs).max() < 2e-3
    assert np.ptp(theirs, axis=0).max() > 0.05, "The images must matter."
    return done


def test_predict_assumes_imagenets_preprocessing_and_says_so(path, photos):
    said = assert_predicts(path, photos, probabilities(path, photos, 32, IMAGENET)).stderr
    assert "assumed: --mean 0.485,0.456,0.406 --std 0.229,0.224,0.225 --resize 32 --classes 0,...,2" in said


def test_flags_leave_nothing_to_assume(path, photos, tmp_path):
    (tmp_path / "names.txt").write_text("\n".join(CLASSES) + "\n")
    flags = "--mean", 0.5, "--std", "0.1,0.2,0.3", "--resize", 40, "--stretch", "--classes", tmp_path / "names.txt"
    theirs = probabilities(path, photos, (40, 40), (0.5, [0.1, 0.2, 0.3]))
    done = assert_predicts(path, photos, theirs, *flags)
    assert done.stderr == ""
    assert [row["class"] for row in json.loads(done.stdout)] == [CLASSES[it] for it in theirs.argmax(1)]


@pytest.mark.parametrize("order", [None, ["cat", "ant", "bee"], ["bee", "cat", "ant"]])
def test_eval_counts_onnx_runtimes_errors(path, photos, tmp_path, order):
    answers = probabilities(path, photos, 32, IMAGENET).argmax(1)
    wrong = sum((order or CLASSES)[answer] != it.parent.name for answer, it in zip(answers, photos, strict=True))
    score = ttq_json("eval", path, "--data", tmp_path / "photos", *(["--classes", ",".join(order)] if order else []))
    assert (score["wrong"], score["total"]) == (wrong, len(photos))


def test_an_open_size_is_given_by_a_flag(photos, tmp_path):
    options = {"input_names": ["x"], "dynamic_axes": {"x": {2: "h", 3: "w"}}}
    path = export(network(), torch.zeros(1, 3, SIZE, SIZE), tmp_path / "open.onnx", 17, **options)
    assert "Give them as --image-size" in ttq("predict", path, photos[0], status=1).stderr
    assert_predicts(path, photos, probabilities(path, photos, 16, IMAGENET, 14), "--image-size", 14)


def test_an_export_brings_its_preprocessing_and_classes(photos, tmp_path):
    ttq("export", SHIPPED, "-o", tmp_path / "exported.onnx")
    done = ttq("predict", tmp_path / "exported.onnx", *photos, "--json")
    assert done.stderr == ""
    for ours, theirs in zip(json.loads(done.stdout), ttq_json("predict", SHIPPED, *photos), strict=True):
        assert (ours["class"], ours["probability"]) == (theirs["class"], pytest.approx(theirs["probability"], abs=1e-4))


def test_the_imports_warnings_reach_the_terminal(photos, tmp_path):
    path = export(nn.Linear(64, 3), torch.zeros(1, 64), tmp_path / "flat.onnx", 17)
    said = ttq("predict", path, photos[0]).stderr
    assert "taken for a grey image of 8x8" in said
    assert "--mean 0 --std 1" in said


def test_inspect_and_bench_take_it_too(path):
    assert [it["shape"] for it in ttq_json("inspect", path)["layers"]] == [[16, 3, 3, 3], [3, 16]]
    assert "3x28x28\n" in ttq("inspect", path).stdout
    done = ttq("bench", path, "--seconds", 0)
    assert ("images a second" in done.stdout, done.stderr) == (True, "")


def test_flags_that_do_not_fit_are_refused(path, photos):
    for flags, complaint in {
        ("--precision", "int8"): "ranges of the activations",
        ("--mean", "0.1,0.2"): "takes 3 channels",
        ("--mean", "red"): "must be numbers",
        ("--mean", "123,117,104"): "Divide it by 255",
        ("--std", "0"): "must be above 0",
        ("--resize", "8"): "at least the 28",
        ("--classes", "a,b"): "tells 3 classes apart",
        ("--classes", "missing.txt"): "neither a file",
    }.items():
        assert complaint in ttq("predict", path, photos[0], *flags, status=2).stderr
    assert "has its own preprocessing" in ttq("predict", SHIPPED, photos[0], "--mean", 0.5, status=2).stderr
