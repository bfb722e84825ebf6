"""The built-in networks and model.onnx, against PyTorch."""

import networks
import numpy as np
import onnx
import pictures
import pytest
import torch
import torchvision
from conftest import slow
from networks import SMALL_INPUT, export, with_random_statistics
from product import tool, ttq, ttq_json
from reference import CIFAR_NORMALIZATION, NORMALIZATION, examples, loss_of, resnet8
from torch import nn


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def assert_same_logits(network, images, path, *built_in):
    images.numpy().tofile(path.with_name("images"))
    with torch.no_grad():
        theirs = network(images).numpy()
    ours = np.frombuffer(tool("logits", path, path.with_name("images"), *built_in), np.float32).reshape(theirs.shape)
    assert np.abs(ours - theirs).max() <= 1e-4 * np.ptp(theirs)
    assert np.abs(theirs[0] - theirs[1]).max() > 1e-3 * np.ptp(theirs), "The images must matter."


@pytest.mark.parametrize("arch", ["resnet18", "resnet50", "preact-resnet8", slow("resnet34")])
def test_a_built_in_network_gives_pytorchs_logits(tmp_path, arch):
    network = networks.preact_resnet8() if "preact" in arch else torchvision.models.get_model(arch, num_classes=10)
    images = torch.randn(4, 3, 68, 68)
    torch.save(with_random_statistics(network, images).state_dict(), tmp_path / "w.pt")
    assert_same_logits(network, images, tmp_path / "w.pt", arch, 68, 10)


@pytest.mark.parametrize(
    "name", ["mobilenet_v2", "squeezenet1_1", slow("resnet18"), slow("vgg11_bn"), slow("densenet121")]
)
def test_torchvisions_networks_give_their_logits_and_learn_in_ternary(cluster, spec, tmp_path, name):
    network = torchvision.models.get_model(name, num_classes=4)
    # VGG's classifier is exported in full only where its pool has nothing to do.
    size = 224 if "vgg" in name else 64
    images = torch.randn(4, 3, size, size)
    path = export(with_random_statistics(network, images), images[:1], tmp_path / "net.onnx")
    assert path.with_suffix(".onnx.data").exists()
    assert_same_logits(network, images, path)

    cluster.start_worker("a", "--slots", "1")
    file = spec(
        model={"arch": None, "onnx": "net.onnx"},
        data={"path": str(pictures.write_classes(tmp_path / "set", "abcd", 2)), "flip": False, "crop": "center"},
        train={
            "steps": 3 if "vgg" in name else 12,
            "batch_size": 4,
            "optimizer": "adam",
            "lr": 1e-4 if "vgg" in name else 1e-3,
        },
        resources={"threads": None},
    )
    (result,) = cluster.json("wait", cluster.submit(file))
    losses = [row["loss"] for row in cluster.json("metrics", "e1-t1")]
    assert (result["method"], result["sparsity"]) == ("ttq", pytest.approx(0.55, abs=0.01))
    assert losses[-1] < 0.9 * losses[0], losses


@pytest.mark.parametrize("opset", [11, 13, 17, 20, None])
@pytest.mark.parametrize("make", [*networks.SMALL, networks.broadcasts])
def test_each_exporter_and_opset_gives_pytorchs_logits(tmp_path, make, opset):
    images = torch.randn(3, *SMALL_INPUT)
    network = with_random_statistics(make(), images)
    assert_same_logits(network, images, export(network, images[:1], tmp_path / "net.onnx", opset))


@pytest.mark.parametrize("last", [nn.Softmax(1), nn.Sigmoid()], ids=str)
def test_a_batch_of_any_size_and_a_final_squashing_are_understood(tmp_path, last):
    images, network = torch.randn(3, *SMALL_INPUT), networks.reshapes().eval()
    options = {"input_names": ["x"], "dynamic_axes": {"x": {0: "n"}}, "keep_initializers_as_inputs": True}
    path = export(nn.Sequential(network, last), images[:1], tmp_path / "net.onnx", 11, **options)
    assert_same_logits(network, images, path)


def test_an_open_size_must_be_given(spec, tmp_path):
    options = {"input_names": ["x"], "dynamic_axes": {"x": {2: "h", 3: "w"}}}
    export(resnet8(), torch.zeros(1, 1, 14, 14), tmp_path / "net.onnx", 17, **options)
    file = spec(model={"arch": None, "onnx": "net.onnx"})
    assert "Give them as data.image_size" in ttq("submit", file, "--dry-run", status=2).stderr
    ttq("submit", file, "--dry-run", "--set", "data.image_size=20")


def test_external_data_must_be_there_and_beside_the_file(spec, tmp_path):
    path = export(resnet8(), torch.zeros(1, 1, 14, 14), tmp_path / "net.onnx")
    file = spec(model={"arch": None, "onnx": "net.onnx"})
    path.with_suffix(".onnx.data").unlink()
    assert "net.onnx.data, which cannot be read" in ttq("submit", file, "--dry-run", status=2).stderr
    path.write_bytes(path.read_bytes().replace(b"net.onnx.data", b"../.onnx.data"))
    assert "outside its folder" in ttq("submit", file, "--dry-run", status=2).stderr


@pytest.mark.parametrize("opset", [None, slow(11)])
def test_a_folded_network_keeps_its_names_and_fine_tunes_like_the_built_in_one(run, out, tmp_path, small_data, opset):
    network, (images, labels) = resnet8(), examples(small_data, "train")
    optimizer = torch.optim.SGD(network.parameters(), 0.05, momentum=0.9)
    for _ in range(150):
        batch = torch.randperm(len(labels))[:32]
        optimizer.zero_grad()
        loss_of(network, images[batch], labels[batch]).backward()
        optimizer.step()
    torch.save(network.state_dict(), tmp_path / "w.pt")
    path = export(network, images[:1], tmp_path / "net.onnx", opset)
    assert "BatchNormalization" not in {node.op_type for node in onnx.load(path).graph.node}
    (built_in,), (imported,) = (
        run(model=model, data=NORMALIZATION, train={"steps": 100}, resources={"ranks": 2})
        for model in ({"init": "w.pt"}, {"arch": None, "onnx": "net.onnx"})
    )
    assert imported["float_error"] == built_in["float_error"]
    assert imported["error"] < built_in["error"] + 5 < 40
    first, second = ([it["name"] for it in ttq_json("inspect", out / f"e{n}-t1.ttq")["layers"]] for n in (1, 2))
    assert first == second


@pytest.mark.slow
def test_the_folded_baseline_gets_its_published_count(run, tmp_path, reference_data, peer):
    (network := peer.ResNet(20)).load_state_dict(peer.baseline(20))
    export(network, torch.zeros(1, 3, 32, 32), tmp_path / "net.onnx")
    (result,) = run(
        model={"arch": None, "onnx": "net.onnx"},
        data={"path": str(reference_data), **CIFAR_NORMALIZATION},
        quant={"method": "none"},
        train={"steps": 0},
        resources={"ranks": 2},
    )
    assert result["error"] == 8.27
