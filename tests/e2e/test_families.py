"""ViT, DeiT, DINOv2 and ConvNeXt, as their libraries export them, against PyTorch."""

import functools
import shutil

import families
import formats
import library
import numpy as np
import onnx
import onnxruntime
import pictures
import pytest
import safetensors.torch
import timm
import torch
import transformers
from checked import Checked, assert_close, assert_trains_like_pytorch, run_all
from conftest import slow
from families import CLASSES, FAMILIES, SIZE
from networks import export
from product import ROOT, tool, ttq, ttq_json
from torch import nn

# None is today's exporter. Opset 14 writes layer norm and GELU out, and 20 has operators for them.
EXPORTS = [
    (family, opset)
    for family in FAMILIES
    for opset in (None, 14, 20)
    # The older exporter lacks its antialiased interpolation.
    if opset is None or family != "transformers-dinov2-registers"
]
each_export = pytest.mark.parametrize(("family", "opset"), EXPORTS)


class Member(Checked):
    def __init__(self, family, opset, folder):
        network = families.make(family)
        # So that it takes images and gives logits in the same way in training, but is exported as users have it.
        self.plain, self.passed_over = (
            network,
            [f"inner.{name}" for name in network.state_dict() if "mask_token" in name],
        )
        if family == "transformers-dinov2":
            self.passed_over.append("inner.dinov2.embeddings.position_embeddings")
        super().__init__(Logits(network), folder, (3, SIZE, SIZE))
        onnx.save(onnx.load(export(network, self.images[:1], folder / "parts.onnx", opset)), folder / "net.onnx")

    def graph(self):
        return formats.unseal(self.model, formats.MODEL, "ModelHeader")[0].info.graph


class Logits(nn.Module):
    """Stays in evaluation mode, as it was exported."""

    def __init__(self, inner):
        super().__init__()
        self.inner = inner

    def train(self, mode=True):
        return self

    def forward(self, images):
        return families.logits_of(self.inner, images)


@pytest.fixture(scope="module")
def member_of(request, tmp_path_factory):
    """LibTorch takes seconds to load, so one process takes all the networks that this run's tests will ask for."""
    folder = tmp_path_factory.mktemp("families")
    make = functools.cache(lambda family, opset: Member(family, opset, folder / f"{family}-{opset}"))
    tests = [it.callspec.params for it in request.session.items if "member_of" in it.fixturenames]
    folders = [make(*key).folder for key in dict.fromkeys((it["family"], it["opset"]) for it in tests)]
    run_all("cpu", folders)
    run_all("cuda", folders)
    return make


@pytest.mark.parametrize("device", ["cpu", "cuda"])
@each_export
def test_the_trainer_has_pytorchs_logits_and_gradients(member_of, family, opset, device):
    assert_trains_like_pytorch(member_of(family, opset), device, "default")


@each_export
def test_the_runtime_and_the_export_have_pytorchs_logits(member_of, family, opset):
    member = member_of(family, opset)
    assert_close(library.logits(member.model, member.pixels), member.logits)
    session = onnxruntime.InferenceSession(member.folder / "exported.onnx", providers=["CPUExecutionProvider"])
    assert_close(session.run(["logits"], {"images": member.images.numpy()})[0], member.logits)
    assert_close(member.results()["imported_again/logits"], member.logits)


@each_export
def test_layers_keep_their_names_and_nothing_is_moved_or_left_in_pieces(member_of, family, opset):
    member = member_of(family, opset)
    nodes = member.graph().nodes
    kinds = [node.WhichOneof("op") for node in nodes]
    assert not {"transpose", "reshape", "batch_norm", "mul"} & set(kinds)
    weights = [name for name, it in member.plain.state_dict().items() if name.endswith("weight")]
    named = [
        node.name
        for node, kind in zip(nodes, kinds, strict=True)
        if kind in ("conv", "linear", "pointwise", "layer_norm")
    ]
    assert sorted(named) == sorted(name[: -len(".weight")] for name in weights)


@pytest.mark.parametrize("opset", [None, 17, slow(23)])
@pytest.mark.parametrize("batch", [3, "any"])
def test_the_exported_batch_does_not_matter(tmp_path, batch, opset):
    network, images = families.make("torchvision-vit" if batch == 3 else "timm-vit"), torch.randn(3, 3, SIZE, SIZE)
    options = {"input_names": ["x"], "dynamic_axes": {"x": {0: "n"}}} if batch == "any" else {}
    path = export(network, images, tmp_path / "net.onnx", opset, **options)
    assert_logits(path, images, network(images))


def assert_logits(path, images, theirs, *built_in):
    images.numpy().tofile(path.with_name("images"))
    ours = np.frombuffer(tool("logits", path, path.with_name("images"), *built_in), np.float32).reshape(theirs.shape)
    assert np.abs(ours - theirs.detach().numpy()).max() <= 1e-4 * np.ptp(theirs.detach().numpy())


@pytest.mark.parametrize("size", [SIZE, 48])
def test_the_built_in_transformer_is_timms(tmp_path, size):
    options = {"patch_size": 4, "embed_dim": 128, "depth": 6, "num_heads": 4, "mlp_ratio": 2, "num_classes": CLASSES}
    network = families.randomized(timm.create_model("vit_tiny_patch16_224", img_size=SIZE, **options))
    torch.save(network.state_dict(), tmp_path / "w.pt")
    if size != SIZE:
        weights, network = network.state_dict(), timm.create_model("vit_tiny_patch16_224", img_size=size, **options)
        weights["pos_embed"] = timm.layers.resample_abs_pos_embed(
            weights["pos_embed"], [size // 4] * 2, antialias=False
        )
        network.load_state_dict(weights)
    images = torch.randn(3, 3, size, size)
    assert_logits(tmp_path / "w.pt", images, network.eval()(images), "cifar-vit", size, CLASSES)


@pytest.fixture
def trial(run, tmp_path):
    """Runs an ONNX file on a few made-up photos."""

    def run_trial(network, classes="abcde", data=None, **sections):
        if network is not None:
            export(network, torch.zeros(1, 3, SIZE, SIZE), tmp_path / "net.onnx", 17)
        if not (photos := tmp_path / classes).exists():
            pictures.write_classes(photos, classes, 5)
        normal = {"path": str(photos), "mean": [0.4] * 3, "std": [0.25] * 3, "flip": False, "crop": "center"}
        return run(**{"model": {"arch": None, "onnx": "net.onnx"}, "data": normal | (data or {})} | sections)

    return run_trial


@pytest.mark.parametrize("family", ["transformers-vit", "transformers-dinov2"])
def test_another_image_size_resamples_the_position_embedding(trial, out, tmp_path, family):
    network = families.make(family) if "vit" in family else families.make(family, image_size=SIZE)
    plain = {"quant": {"method": "none"}, "train": {"steps": 0}}
    trial(network, data={"image_size": 48}, **plain)
    trial(None, **plain)
    shutil.copy(out / "e2-t1.ttq", tmp_path / "own-size.ttq")
    trial(None, model={"arch": None, "init": "own-size.ttq"}, data={"image_size": 48}, **plain)
    pixels = torch.randint(256, (3, 48, 48, 3), dtype=torch.uint8)
    options = {"interpolate_pos_encoding": True} if "vit" in family else {}
    theirs = network(((pixels / 255 - 0.4) / 0.25).permute(0, 3, 1, 2), **options).logits.detach()
    for name in ("e1-t1.ttq", "e3-t1.ttq"):
        assert_close(library.logits(out / name, pixels), theirs)


def test_an_embedding_that_was_resampled_twice_goes_back_into_its_module(trial, out, tmp_path):
    network = families.make("transformers-dinov2", image_size=112)
    torch.save(network.state_dict(), tmp_path / "original.pt")
    trial(network, data={"image_size": 24}, quant={"method": "none"}, train={"steps": 0})
    ttq("export", out / "e1-t1.ttq", "-o", out / "back.safetensors", "--template", tmp_path / "original.pt")
    network.load_state_dict(safetensors.torch.load_file(out / "back.safetensors"))
    pixels = torch.randint(256, (3, 24, 24, 3), dtype=torch.uint8)
    theirs = network(((pixels / 255 - 0.4) / 0.25).permute(0, 3, 1, 2)).logits.detach()
    assert_close(library.logits(out / "e1-t1.ttq", pixels), theirs)


@pytest.mark.parametrize("open_size", [False, True])
@pytest.mark.parametrize("pool", ["avg", "max"])
def test_a_transformer_without_a_class_token_takes_another_size(trial, out, tmp_path, pool, open_size):
    def make(size):
        options = {"img_size": size, "class_token": False, "global_pool": pool}
        return timm.create_model("vit_tiny_patch16_224", **families.TIMM_VIT | options).eval()

    network, larger = families.randomized(make(SIZE)), make(48)
    options = {"input_names": ["x"], "dynamic_axes": {"x": {0: "n", 2: "h", 3: "w"}}} if open_size else {}
    export(network, torch.zeros(1, 3, SIZE, SIZE), tmp_path / "net.onnx", 17, **options)
    trial(None, data={"image_size": 48}, quant={"method": "none"}, train={"steps": 0})
    resampled = timm.layers.resample_abs_pos_embed(network.pos_embed, [6, 6], num_prefix_tokens=0, antialias=False)
    larger.load_state_dict(network.state_dict() | {"pos_embed": resampled})
    pixels = torch.randint(256, (3, 48, 48, 3), dtype=torch.uint8)
    theirs = larger(((pixels / 255 - 0.4) / 0.25).permute(0, 3, 1, 2)).detach()
    assert_close(library.logits(out / "e1-t1.ttq", pixels), theirs)


@pytest.mark.parametrize("binary", ["bin", "pretend"])
def test_every_method_trains_a_distilled_transformer_for_new_classes(trial, out, binary, monkeypatch):
    monkeypatch.setattr("product.TTQ", ROOT / "build" / binary / "ttq")
    methods = ["ttq", "twn", "dorefa", "bwn", "binary-connect", "ternary-connect", "deep-compression"]
    methods = methods if binary == "bin" else methods[:1]
    results = trial(
        families.make("timm-deit-distilled"),
        classes="abc",
        train={"steps": 40, "batch_size": 6, "optimizer": "adamw", "lr": 0.003, "precision": "auto"},
        resources={"device": "cpu" if binary == "bin" else "cuda"},
        quant={"layers": [{"match": "blocks.0.attn.*", "float": True}]},
        sweep={"quant.method": methods},
    )
    assert [it["method"] for it in results] == methods
    # Guessing gets two of three wrong. Random draws need far more steps.
    assert all(it["error"] < 40 for it in results if "connect" not in it["method"]), results
    layers = ttq_json("inspect", out / "e1-t1.ttq")["layers"]
    floats = ["patch_embed.proj", "blocks.0.attn.qkv", "blocks.0.attn.proj", "head", "head_dist"]
    assert [it["name"] for it in layers if not it["quantized"]] == floats
    assert [it["shape"][0] for it in layers[-2:]] == [3, 3]


def test_swin_is_refused_by_name(spec, tmp_path):
    network = timm.create_model("swin_tiny_patch4_window7_224", img_size=56, embed_dim=8, depths=[2], num_heads=[2])
    export(network, torch.zeros(1, 3, 56, 56), tmp_path / "net.onnx", 17)
    assert "Swin" in ttq("submit", spec(model={"arch": None, "onnx": "net.onnx"}), "--dry-run", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["google/vit-base-patch16-224", "facebook/dinov2-small"])
def test_published_weights_give_pytorchs_logits_and_gradients(tmp_path, name):
    torch.manual_seed(0)
    try:
        network = transformers.AutoModelForImageClassification.from_pretrained(name).eval()
    except OSError as error:
        pytest.skip(f"needs {name} from the Hugging Face hub: {error}")
    # A new one is zeros, which the exporter would leave out.
    nn.init.normal_(network.classifier.bias)
    case = Checked(Logits(network), tmp_path, (2, 224, 224))
    case.passed_over = [
        f"inner.{it}"
        for it in network.state_dict()
        if it.endswith(("mask_token", "dinov2.embeddings.position_embeddings"))
    ]
    onnx.save(onnx.load(export(network, case.images[:1], tmp_path / "parts.onnx")), tmp_path / "net.onnx")
    run_all("cpu", [tmp_path])
    # PyTorch's own gradients in float32 are 1e-4 from those in float64.
    assert_trains_like_pytorch(case, "cpu", "default", tolerance=1e-3)
    assert_close(case.results()["default/logits"], case.logits, tolerance=1e-4)
    assert_close(library.logits(case.model, case.pixels), case.logits, tolerance=1e-4)
