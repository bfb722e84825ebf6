"""`ttq export -o FILE.safetensors`, loaded strictly into the module that the model came from."""

import copy
import functools
from collections import OrderedDict

import families
import library
import pictures
import pytest
import safetensors.torch
import torch
import torchvision
from conftest import slow, spec_writer
from families import CLASSES, FAMILIES, SIZE
from networks import Apply, export, with_random_statistics
from product import ttq
from torch import nn

MEAN, STD = 0.4, 0.25
GUESSED = "guessed"


def vgg_like(classes=CLASSES):
    convolutions = [nn.Conv2d(3, 8, 3), nn.ReLU(), nn.Conv2d(8, 8, 3), nn.ReLU(), nn.MaxPool2d(7), nn.Conv2d(8, 8, 3)]
    features = nn.Sequential(*convolutions, nn.ReLU(), nn.Flatten())
    return nn.Sequential(OrderedDict(features=features, classifier=nn.Linear(32, classes)))


class Odd(nn.Module):
    """Declares its parts out of order, under names that do not pair them, and has one logit."""

    def __init__(self):
        super().__init__()
        self.late, self.early = nn.BatchNorm2d(32, eps=1e-3), nn.BatchNorm2d(32, eps=1e-3)
        self.stem, self.body = nn.Conv2d(3, 32, 3, 2), nn.Conv2d(32, 32, 3, 2, bias=False)
        self.slopes = nn.PReLU(32)
        # As in a DenseNet, no batch norm follows it directly, and it has no bias.
        self.growth, self.joined = nn.Conv2d(32, 8, 3, padding=1, bias=False), nn.BatchNorm2d(40, affine=False)
        self.squeeze, self.frozen = nn.Conv2d(40, 16, 1, bias=False), torchvision.ops.FrozenBatchNorm2d(16)
        self.hidden, self.flat = nn.Linear(16, 24, bias=False), nn.BatchNorm1d(24)
        self.first, self.second = nn.Linear(24, 24), nn.Linear(24, 24)
        self.second.weight, self.second.bias = self.first.weight, self.first.bias
        self.out, self.alias = nn.Linear(24, 1), self.body
        self.register_buffer("seen", torch.tensor([2**40 + 1]))
        for tensor in (self.slopes.weight, *self.frozen.buffers()):
            tensor.data.uniform_(0.5, 1)

    def forward(self, x):
        x = self.slopes(self.late(self.body(self.early(self.stem(x)).relu())))
        x = self.joined(torch.cat([x, self.growth(x)], 1)).relu()
        x = self.flat(self.hidden(self.frozen(self.squeeze(x)).relu().amax((2, 3)))).relu()
        return self.out(self.second(self.first(x).tanh()).tanh())


def separate_projections():
    def forward(x, patches, attention, head):
        x = patches(x).flatten(2).transpose(1, 2)
        return head(attention(x.tanh(), x.sigmoid(), x, need_weights=False)[0].mean(1))

    parts = nn.Conv2d(3, 16, 8, 8), nn.MultiheadAttention(16, 2, batch_first=True), nn.Linear(16, CLASSES)
    return Apply(forward, *parts)


NETWORKS = {
    "resnet18": functools.partial(torchvision.models.resnet18, num_classes=CLASSES),
    "mobilenet_v2": functools.partial(torchvision.models.mobilenet_v2, num_classes=CLASSES, width_mult=0.5),
    "squeezenet": functools.partial(torchvision.models.squeezenet1_1, num_classes=CLASSES),
    "densenet": functools.partial(torchvision.models.DenseNet, 8, (2, 2), 16, 2, num_classes=CLASSES),
    "vgg-like": vgg_like,
    "odd": Odd,
    "separate-projections": separate_projections,
}


class Trained:
    """A network, its weights as a template, and the model that a few ternary steps make of its ONNX file."""

    def __init__(self, folder, name, opset, classes, image_size):
        torch.manual_seed(0)
        images = torch.randn(8, 3, SIZE, SIZE)
        self.network = families.make(name) if name in FAMILIES else with_random_statistics(NETWORKS[name](), images)
        self.folder, self.template, self.model = folder, folder / "original.pt", folder / "out/e1-t1.ttq"
        torch.save(self.network.state_dict(), self.template)
        export(self.network, images[:1], folder / "net.onnx", opset)
        file = spec_writer(folder, pictures.write_classes(folder / "photos", "abcde"[:classes], 5))(
            model={"arch": None, "onnx": "net.onnx"},
            data={"mean": MEAN, "std": STD, "image_size": image_size},
            train={"steps": 4, "batch_size": 8, "optimizer": "adam", "lr": 1e-3},
        )
        ttq("run", file, "--out", folder / "out")
        self.pixels = torch.randint(256, (3, image_size or SIZE, image_size or SIZE, 3), dtype=torch.uint8)

    def export(self, template=None, status=0):
        flags = ["--template", template] if template else []
        return ttq("export", self.model, "-o", self.folder / "back.safetensors", *flags, status=status).stderr

    def weights(self):
        return safetensors.torch.load_file(self.folder / "back.safetensors")

    @torch.no_grad()
    def assert_same_logits(self, network=None, weights=None):
        network = copy.deepcopy(self.network) if network is None else network
        network.load_state_dict(weights or self.weights(), strict=True)
        theirs = families.logits_of(network.eval(), ((self.pixels / 255 - MEAN) / STD).permute(0, 3, 1, 2))
        if theirs.shape[1] == 1:
            theirs = nn.functional.pad(theirs, (1, 0))
        spread = theirs.max() - theirs.min()
        assert (torch.tensor(library.logits(self.model, self.pixels)) - theirs).abs().max() <= 1e-4 * spread
        assert (theirs[0] - theirs[1]).abs().max() > 1e-3 * spread, "The images must matter."


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    @functools.cache
    def train(name, opset, classes, image_size):
        return Trained(tmp_path_factory.mktemp(name), name, opset, 2 if name == "odd" else classes, image_size)

    return lambda name, opset=17, classes=CLASSES, image_size=None: train(name, opset, classes, image_size)


def layout(weights):
    return {key: (tensor.shape, tensor.dtype) for key, tensor in weights.items()}


IN_CI = [
    (name, 17) for name in ("resnet18", "mobilenet_v2", "vgg-like", "odd", "torchvision-vit", "transformers-dinov2")
]
IN_CI += [("torchvision-convnext", None)]
EVERY_EXPORT = [
    (name, opset) if (name, opset) in IN_CI else slow(name, opset)
    for name in (*NETWORKS, *FAMILIES)
    for opset in (None, 17)
    # The older exporter lacks its antialiased interpolation.
    if (name, opset) != ("transformers-dinov2-registers", 17)
]


@pytest.mark.parametrize(("name", "opset"), EVERY_EXPORT)
@pytest.mark.parametrize("form", ["torch.save", "safetensors"])
def test_with_a_template_the_original_gives_the_models_logits(trained, name, opset, form):
    case = trained(name, opset)
    original = case.network.state_dict()
    if form == "safetensors":
        copies = {key: tensor.clone() for key, tensor in original.items()}
        safetensors.torch.save_file(copies, case.folder / "original.safetensors")
    said = case.export(case.template if form == "torch.save" else case.folder / "original.safetensors")
    assert layout(case.weights()) == layout(original)
    case.assert_same_logits()
    assert GUESSED not in said


@pytest.mark.parametrize("name", ["resnet18", "vgg-like", "torchvision-vit", "mobilenet_v2", slow("squeezenet")])
def test_without_a_template_usual_names_are_guessed_and_that_is_said(trained, name):
    case = trained(name)
    said = case.export()
    assert "The keys are guesses" in said
    assert "--template" in said
    case.assert_same_logits()


def test_what_the_model_does_not_train_is_copied_exactly(trained):
    case = trained("odd")
    said = case.export(case.template)
    assert case.weights()["seen"].item() == 2**40 + 1
    assert case.weights()["early.num_batches_tracked"].item() == 1
    assert "does not train them: seen." in said
    assert "one logit is that of the class b" in said


def test_a_checkpoint_in_half_precision_keeps_its_keys_and_rounds_nothing(trained, tmp_path):
    case = trained("mobilenet_v2")
    halves = nn.DataParallel(copy.deepcopy(case.network).half()).state_dict()
    torch.save({"epoch": 3, "optimizer": {"state": [torch.zeros(3)]}, "state_dict": halves}, tmp_path / "last.pt")
    said = case.export(tmp_path / "last.pt")
    assert "its entry state_dict" in said
    assert "written as float32" in said
    assert case.weights()["module.features.0.1.running_var"].dtype == torch.half
    case.assert_same_logits(weights={key.removeprefix("module."): it for key, it in case.weights().items()})


def test_numbers_tell_the_places_where_names_and_order_mislead(trained, tmp_path):
    case = trained("mobilenet_v2")
    original = case.network.state_dict()
    modules = list(dict.fromkeys(key.rpartition(".")[0] for key in original))
    numbers = dict(zip(modules, torch.randperm(len(modules)).tolist(), strict=True))
    renamed = {key: f"part{numbers[key.rpartition('.')[0]]}.inner.{key.rpartition('.')[2]}" for key in original}
    safetensors.torch.save_file({renamed[key]: it for key, it in original.items()}, tmp_path / "other.safetensors")
    said = case.export(tmp_path / "other.safetensors")
    assert f"features.0.0 as part{numbers['features.0.0']}.inner" in said
    weights = case.weights()
    case.assert_same_logits(weights={key: weights[name] for key, name in renamed.items()})


def test_places_that_only_the_order_tells_are_called_guesses(trained, tmp_path):
    case = trained("mobilenet_v2")
    fresh = NETWORKS["mobilenet_v2"]().state_dict()
    renamed = {key: "_".join(key.split(".")[:-1]) + "_." + key.split(".")[-1] for key in fresh}
    torch.save({renamed[key]: it for key, it in fresh.items()}, tmp_path / "fresh.pt")
    assert GUESSED in case.export(tmp_path / "fresh.pt")
    weights = case.weights()
    case.assert_same_logits(weights={key: weights[name] for key, name in renamed.items()})


def test_a_batch_norm_without_a_layer_is_named(trained, tmp_path):
    case = trained("vgg-like")
    torch.save(case.network.state_dict() | nn.BatchNorm2d(8).state_dict(prefix="aux.norm."), tmp_path / "w.pt")
    said = case.export(tmp_path / "w.pt")
    assert "No layer was found for these batch norms" in said
    case.assert_same_logits(weights={key: it for key, it in case.weights().items() if not key.startswith("aux")})


def test_a_new_last_layer_is_written_as_it_is(trained):
    case = trained("vgg-like", classes=3)
    assert "classifier has 3 outputs in the model, and 5 in" in case.export(case.template)
    case.assert_same_logits(vgg_like(3))


@pytest.mark.parametrize("size", [24, slow(48)])
def test_a_position_embedding_for_another_image_size_is_written_as_it_is(trained, size):
    case = trained("transformers-vit", image_size=size)
    assert f"Build the module for {size}x{size} images" in case.export(case.template)
    case.assert_same_logits(families.make("transformers-vit", image_size=size))


def test_a_resampled_position_embedding_changes_as_little_as_it_can(trained):
    case, key = trained("transformers-dinov2"), "dinov2.embeddings.position_embeddings"
    assert "seems to be bicubic," in case.export(case.template)
    change = (case.weights()[key] - case.network.state_dict()[key])[0, 1:]
    resampling = nn.functional.interpolate(torch.eye(49).view(1, 49, 7, 7), (4, 4), mode="bicubic").view(49, 16).T
    assert change.abs().max() > 1e-3
    assert torch.allclose(change, torch.linalg.pinv(resampling) @ resampling @ change, atol=1e-6)


def test_a_template_without_a_place_for_a_tensor_is_refused(trained, tmp_path):
    case = trained("vgg-like")
    for missing, complaint in {
        ("features.0.weight", "features.0.bias"): "has no place for features.0.weight [8, 3, 3, 3].",
        ("features.2.bias",): "no place for the bias that training gave to features.2.",
    }.items():
        torch.save({key: it for key, it in case.network.state_dict().items() if key not in missing}, tmp_path / "w.pt")
        assert complaint in case.export(tmp_path / "w.pt", status=2)
    assert "not a torch.save or safetensors file" in case.export(case.folder / "net.onnx", status=2)
    torch.save(case.network, tmp_path / "whole.pt")
    assert "model.state_dict()" in case.export(tmp_path / "whole.pt", status=2)
    case.export()
    assert "would overwrite the template" in case.export(case.folder / "back.safetensors", status=2)
