"""The models in examples/models have the figures that their README gives."""

import re

import formats
import pytest
import torch
from conftest import slow
from product import ROOT, ttq_json

FOLDER = ROOT / "examples/models"
MODELS = sorted(path.name for path in FOLDER.glob("*.ttq"))


def listed(name):
    """The bytes, and the test images that are wrong in float and in int8."""
    (row,) = re.findall(rf"^\| `{name}` \|.*", (FOLDER / "README.md").read_text(), re.MULTILINE)
    return [int(cell.replace(",", "")) for cell in row.split("|")[-4:-1]]


@pytest.mark.parametrize("name", MODELS)
def test_the_readme_has_the_size_and_the_error_that_training_recorded(name):
    size, wrong, _ = listed(name)
    assert (FOLDER / name).stat().st_size == size
    assert ttq_json("inspect", FOLDER / name)["error"] == pytest.approx(wrong / 100)


@pytest.mark.parametrize("name", [MODELS[0], *map(slow, MODELS[1:])])
def test_pytorch_and_the_runtime_count_the_same_errors(name, reference_data, peer):
    _, wrong, wrong_in_int8 = listed(name)
    formats.load_model(FOLDER / name, network := peer.ResNet(int(re.search(r"\d+", name)[0])).eval())
    images, labels = peer.cifar10("test")
    with torch.no_grad():
        answers = torch.cat([network(peer.normalize(part)).argmax(1) for part in images.split(50)])
    # Another processor may round a close call the other way.
    assert (answers != labels).sum().item() == pytest.approx(wrong, abs=1)
    for precision, expected in [("float", pytest.approx(wrong, abs=1)), ("int8", pytest.approx(wrong_in_int8, abs=5))]:
        assert ttq_json("eval", FOLDER / name, "--data", reference_data, "--precision", precision)["wrong"] == expected
