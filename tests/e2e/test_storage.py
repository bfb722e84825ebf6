"""What is not quantized: which layers stay float, and how many bits the model's file gives them."""

import formats
import library
import networks
import numpy as np
import pytest
import safetensors.torch
import torch
from product import ttq, ttq_json
from reference import NORMALIZATION, error_of, examples, resnet8
from timm.models import VisionTransformer
from torch import nn


def assert_within_half_a_step(stored, exact):
    steps = exact.abs().amax(1, keepdim=True) / 127
    assert ((stored - exact).abs() <= 0.501 * steps).all()
    assert not torch.equal(stored, exact)


def test_the_file_holds_the_rounded_checkpoint_and_every_reader_agrees(run, out, small_data):
    rules = [{"match": "layer3.0.conv2", "float": True}]
    trials = run(
        data=NORMALIZATION, quant={"layers": rules}, train={"steps": 20}, sweep={"quant.float_bits": [32, 16, 8]}
    )
    paths = [out / f"{trial['trial']}.ttq" for trial in trials]
    exact, half, small = resnet8(), resnet8(), resnet8()
    for path, network in zip(paths, (exact, half, small), strict=True):
        formats.load_model(path, network)
    first, *others = (tensors for _, tensors in formats.checkpoints(out / "state"))
    assert [all(torch.equal(first[name], other[name]) for name in first) for other in others] == [True, True]

    for name, tensor in exact.named_parameters():
        is_ternary = ".conv" in name and name != "layer3.0.conv2.weight"
        assert torch.equal(half.get_parameter(name), tensor if is_ternary else tensor.half().float()), name
        if name == "layer3.0.conv2.weight":
            assert_within_half_a_step(small.get_parameter(name).flatten(1), tensor.flatten(1))
        else:
            assert torch.equal(small.get_parameter(name), half.get_parameter(name)), name

    summary = ttq_json("inspect", paths[2])
    assert summary["weights_sha256"] == trials[2]["weights_sha256"]
    bits = {layer["name"]: layer["bits"] for layer in summary["layers"]}
    assert (bits["conv1"], bits["layer3.0.conv2"]) == (16, pytest.approx(8 + 32 / (64 * 9)))
    floats = sum(it.numel() for name, it in exact.named_parameters() if ".conv" not in name) + 64 * 64 * 9
    assert f"{floats} parameters at 16.0 bits each" in ttq("inspect", paths[1]).stdout

    images, _ = examples(small_data, "t10k")
    pixels = (255 * (images * NORMALIZATION["std"] + NORMALIZATION["mean"])).round().permute(0, 2, 3, 1).numpy()
    expected = small.eval()(images).detach().numpy()
    np.testing.assert_allclose(library.logits(paths[2], pixels), expected, atol=1e-4 * np.ptp(expected))
    ttq("export", paths[2], "-o", exported := out / "small.safetensors")
    assert torch.equal(safetensors.torch.load_file(exported)["layer3.0.conv2.weight"], small.layer3[0].conv2.weight)
    (again,) = run(model={"init": str(paths[2])}, train={"steps": 0})
    assert (again["weights_sha256"], again["error"]) == (trials[2]["weights_sha256"], trials[2]["error"])


@pytest.mark.parametrize("method", [{"layers": [{"match": "*", "float": True}]}, {}], ids=["float", "ternary"])
def test_the_reported_error_is_that_of_the_rounded_model(run, out, small_data, tmp_path, method):
    # Beside this bias, half precision loses the small differences that tell the classes apart.
    network = resnet8()
    network.linear.weight.data.zero_()
    images, labels = examples(small_data, "t10k")
    counts = labels.bincount()
    assert counts[0] < counts.max()
    network.linear.bias.data = 1000 + 0.001 * counts
    torch.save(network.state_dict(), start := tmp_path / "start.pt")
    (trial,) = run(
        model={"init": str(start)}, data=NORMALIZATION, quant=method | {"float_bits": 16}, train={"steps": 0}
    )
    assert trial["float_error"] == pytest.approx(error_of(network, images, labels))
    formats.load_model(out / "e1-t1.ttq", network)
    assert trial["error"] == pytest.approx(error_of(network, images, labels))
    assert trial["error"] > trial["float_error"]


def test_a_position_embedding_has_a_step_for_each_token(run, out):
    run(
        model={"arch": "cifar-vit"},
        data={"image_size": 32, "train_limit": 16, "test_limit": 16},
        quant={"layers": [{"match": "*", "float": True}]},
        train={"steps": 0},
    )
    ((_, exact),) = formats.checkpoints(out / "state")
    network = VisionTransformer(
        32, patch_size=4, in_chans=1, num_classes=10, embed_dim=128, depth=6, num_heads=4, mlp_ratio=2
    )
    formats.load_model(out / "e1-t1.ttq", network)
    assert_within_half_a_step(network.pos_embed[0], exact["pos_embed"][0])
    assert torch.equal(network.cls_token, exact["cls_token"].half().float())


def test_depthwise_layers_stay_float_unless_asked_for_and_later_trials_go_on_alike(run, out, tmp_path):
    # The first layer has one input channel too, and the last convolution has groups, but neither is depthwise.
    convolutions = nn.Conv2d(1, 8, 3, 2), nn.Conv2d(8, 16, 3, groups=8), nn.Conv2d(16, 8, 3, groups=2)
    network = nn.Sequential(*convolutions, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(8, 10))
    path = networks.export(network, torch.zeros(1, 1, 28, 28), tmp_path / "net.onnx", 17)

    def trials(model, **sections):
        few = NORMALIZATION | {"train_limit": 16, "test_limit": 16}
        return run(model={"arch": None} | model, data=few, train={"steps": 0}, **sections)

    def kind(trial):
        """Whether each convolution is quantized, and the bits of the last layer."""
        *convolutions, last = ttq_json("inspect", out / f"{trial['trial']}.ttq")["layers"]
        return [layer["quantized"] for layer in convolutions], last["bits"]

    onnx = {"onnx": str(path)}
    in_float, usual = trials(onnx, sweep={"quant.method": ["none", "ttq"]})
    (as_released,) = trials(onnx, quant={"depthwise": True, "float_bits": 32})
    (by_rule,) = trials(onnx, quant={"first_layer": True, "layers": [{"match": "1", "float": False}]})
    assert kind(in_float) == ([False, False, False], 32)
    assert kind(usual) == ([False, False, True], 16)
    assert kind(as_released) == ([False, True, True], 32)
    assert kind(by_rule) == ([True, True, True], 16)

    starts = [in_float["trial"], usual["trial"], as_released["trial"]]
    expected = [kind(usual), kind(usual), kind(as_released)]
    assert [kind(it) for it in trials({}, sweep={"model.init": starts})] == expected
    assert [kind(*trials({"init": str(out / f"{start}.ttq")})) for start in starts] == expected
    assert kind(*trials({"init": as_released["trial"]}, quant={"depthwise": False})) == ([False, False, True], 32)
