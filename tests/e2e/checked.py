"""Runs networks through tests/tools/operators.cc, and compares the trainer's logits and gradients with PyTorch's."""

import copy
import functools

import numpy as np
import pytest
import torch
from product import ROOT, tool

# As in tests/tools/operators.cc.
MEAN, STD = 0.4, 0.25
# Of the largest number. float32 leaves about 1e-6, and GELU's two forms differ by 1e-4.
TOLERANCE = 2e-5


class Results(dict):
    """The arrays that tests/tools/operators.cc wrote for one example on one device."""

    def __init__(self, path):
        self.error = path.with_suffix(".error")
        with path.open("rb") as file:
            while line := file.readline():
                name, count = line.decode().rsplit(" ", 1)
                self[name] = torch.tensor(np.frombuffer(file.read(4 * int(count)), np.float32))

    def __missing__(self, name):
        pytest.fail(self.error.read_text() if self.error.exists() else f"There is no {name}.", pytrace=False)


class Checked:
    """A network, with the files for tests/tools/operators.cc and with PyTorch's results."""

    # Tensors that the imported network does not hold as they are.
    passed_over = ()

    def __init__(self, network, folder, batch_height_width):
        """The caller exports it as net.onnx in the folder."""
        self.folder, self.network = folder, network
        self.pixels = torch.randint(256, (*batch_height_width, 3), dtype=torch.uint8)
        self.images = ((self.pixels / 255 - MEAN) / STD).permute(0, 3, 1, 2).contiguous()
        self.logits = self.network(self.images).detach()

        # Bytes and ternary weights would make ties, at which a maximum has no one gradient.
        self.training_images = torch.randn_like(self.images, requires_grad=True)
        self.logits_gradient = torch.randn_like(self.logits)
        self.trained = copy.deepcopy(self.network).train()
        self.training_logits = self.trained(self.training_images)
        self.training_logits.backward(self.logits_gradient)

        folder.mkdir(parents=True, exist_ok=True)
        for name in ("images", "training_images", "logits_gradient"):
            getattr(self, name).detach().numpy().tofile(folder / name)

    def results(self, device="cpu"):
        return Results(self.folder / device)

    @property
    def model(self):
        """The path of its .ttq file. Fails with the cause if there is none."""
        if not (path := self.folder / "model.ttq").exists():
            pytest.fail((self.folder / "cpu.error").read_text(), pytrace=False)
        return path


def run_all(device, folders):
    with pytest.MonkeyPatch.context() as patch:
        if device == "cuda":
            patch.setenv("FAKE_DIR", str(pretend := ROOT / "build/pretend"))
            patch.setenv("LD_PRELOAD", f"{pretend}/libcuda.so.1 {pretend}/libpretend_aten.so")
        tool("operators", device, *folders)


def assert_close(ours, theirs, what="logits", scale=0, tolerance=TOLERANCE):
    error = (torch.as_tensor(ours).flatten() - theirs.flatten()).abs().max().item()
    assert error <= tolerance * max(theirs.abs().max().item(), scale), what


def after_training(case, imported):
    """Yields imported tensors' names, each with PyTorch's gradient or, for running statistics, its new numbers."""
    trained = case.trained.state_dict(keep_vars=True)
    for name, start in case.network.state_dict().items():
        if not start.is_floating_point() or name in case.passed_over:
            continue
        result = trained[name].grad if trained[name].requires_grad else trained[name]
        if (gain := name.removesuffix("weight") + "bn.weight") in imported and gain not in trained:
            # The import has split the weight into filters of one size and a gain for each.
            filters, gradient = imported[name].view(len(start), -1), result.flatten(1)
            assert_close(filters * imported[gain][:, None], start, name)
            yield name, gradient * imported[gain][:, None]
            yield gain, (gradient * filters).sum(1)
        # A wrapper that was not exported holds the network as `inner`.
        elif (own := name.removeprefix("inner.")) in imported and imported[own].equal(start.flatten()):
            yield own, result
        else:
            twin, order = find_by_numbers(start, imported, name)
            yield twin, result.flatten()[order]


def find_by_numbers(tensor, imported, name):
    """ONNX may rename or transpose a tensor. Returns its new name, and where PyTorch has each of its numbers."""
    numbers, order = tensor.flatten().sort(stable=True)
    for twin, ours in imported.items():
        if len(ours) == len(numbers) and ours.sort().values.equal(numbers):
            return twin, order[ours.argsort(stable=True).argsort()]
    pytest.fail(f"No imported tensor has the numbers of {name}.")


def assert_trains_like_pytorch(case, device, kernels, tolerance=TOLERANCE):
    close = functools.partial(assert_close, tolerance=tolerance)
    results = case.results(device)
    close(results[f"{kernels}/logits"], case.logits)
    close(results[f"{kernels}/training_logits"], case.training_logits, "logits in training")
    close(results[f"{kernels}/images"], case.training_images.grad, "the gradient by the images")
    imported = {name.removeprefix("imported/"): it for name, it in results.items() if name.startswith("imported/")}
    for name, theirs in after_training(case, imported):
        # Gradients have sizes of about 10. Those before batch norm cancel, and keep only the rounding of such numbers.
        close(results[f"{kernels}/{name}"], theirs, name, scale=10)
