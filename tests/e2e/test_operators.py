"""Every operator's examples, in every part of ttq that runs a graph, against PyTorch.

ops/NAME/examples.py has a dict EXAMPLES of modules and Python functions. Each argument of an example gets a
[batch, 16, 9, 10] from a convolution of its own, and its result may have any shape. An example with weights must be a
module. The test makes its convolutions and linear layers ternary, and its other parameters random.

`./dev test -k NAME/` runs one folder.
"""

import contextlib
import copy
import functools
import inspect
import runpy

import formats
import library
import networks
import onnx
import onnxruntime
import pytest
import rounding
import torch
from checked import Checked, assert_close, assert_trains_like_pytorch, run_all
from product import ROOT
from torch import nn

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore:Using padding='same' with even kernel")]

GRAPH_PROTO = formats.messages()["Node"].DESCRIPTOR.file
OPERATORS = [field.name for field in GRAPH_PROTO.message_types_by_name["Node"].oneofs_by_name["op"].fields]
FUNCTIONS = [value for value in GRAPH_PROTO.enum_types_by_name["Function"].values if value.number != 0]
CHANNELS, HEIGHT, WIDTH = 16, 9, 10
# The runtime's two threads take whole images, and share the odd one.
BATCH = 7
CLASSES = 64


def count_arguments(example):
    parameters = inspect.signature(example.forward if isinstance(example, nn.Module) else example).parameters
    return sum(it.default is it.empty for it in parameters.values())


class Frame(nn.Module):
    """A classifier around an example."""

    def __init__(self, example):
        super().__init__()
        self.before = nn.ModuleList(nn.Conv2d(3, CHANNELS, 3, padding=1) for _ in range(count_arguments(example)))
        self.example = example if isinstance(example, nn.Module) else Function(example)
        result = self.example.eval()(*(torch.zeros(1, CHANNELS, HEIGHT, WIDTH) for _ in self.before))
        if result.dim() == 4:
            self.after = nn.Conv2d(result.size(1), CHANNELS, 3, padding=1)
        else:
            self.after = nn.Sequential(nn.Flatten(), nn.Linear(result.numel(), 2 * CLASSES))
        self.classifier = nn.Linear(self.after(result).numel(), CLASSES)

    def forward(self, images):
        return self.classifier(self.after(self.example(*(conv(images) for conv in self.before))).flatten(1))


class Function(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, *inputs):
        return self.function(*inputs)


@torch.no_grad()
def randomize(frame):
    for tensor in frame.state_dict().values():
        if tensor.is_floating_point():
            tensor += torch.empty_like(tensor).uniform_(-0.4, 0.4)
    for layer in frame.modules():
        if isinstance(layer, nn.Conv2d | nn.Linear):
            # These have a mean of 0 and a variance of 1.2, and int8 holds their ratio exactly.
            weights = torch.tensor([-1.0, -1, 0, 0, 2])[torch.randint(5, layer.weight.shape)]
            layer.weight.copy_(weights / (1.2 * layer.weight[0].numel()) ** 0.5)
    for conv in frame.before:
        # Enough to reach every bend of an activation, such as ReLU6's.
        conv.weight *= 2.5


class Case(Checked):
    """An example in its frame."""

    def __init__(self, example, folder):
        torch.manual_seed(0)
        randomize(frame := Frame(copy.deepcopy(example)).eval())
        super().__init__(frame, folder, (BATCH, HEIGHT, WIDTH))
        networks.export(frame, self.images[:1], folder / "net.onnx", 20, do_constant_folding=False)

    def own_nodes(self):
        """Those of the imported graph that are not the frame's."""
        header, _ = formats.unseal(self.model, formats.MODEL, "ModelHeader")
        return [it for it in header.info.graph.nodes if not it.name.startswith(("before.", "after", "classifier"))]

    @functools.cached_property
    def rounded_logits(self):
        return rounding.simulate(self.network, self.images, also=["example"])


def read_examples():
    examples = {}
    for path in sorted(ROOT.glob("ops/*/examples.py")):
        torch.manual_seed(0)
        examples |= {f"{path.parent.name}/{name}": it for name, it in runpy.run_path(path)["EXAMPLES"].items()}
    return examples


EXAMPLES = read_examples()
each_example = pytest.mark.parametrize("name", EXAMPLES)


@pytest.fixture(scope="module")
def case_of(tmp_path_factory):
    folder, threads = tmp_path_factory.mktemp("operators"), torch.get_num_threads()
    # On tensors this small, further threads would only wait for each other.
    torch.set_num_threads(1)
    yield functools.cache(lambda name: Case(EXAMPLES[name], folder / name))
    torch.set_num_threads(threads)


def run_selected(request, device):
    """LibTorch takes seconds to load, so one process takes all the examples that this run's tests will ask for."""
    tests = [it for it in request.session.items if request.fixturename in it.fixturenames]
    case_of, folders = request.getfixturevalue("case_of"), []
    for name in dict.fromkeys(name for test in tests for name in examples_for(test)):
        # An example that PyTorch refuses raises again in its own tests.
        with contextlib.suppress(Exception):
            folders.append(case_of(name).folder)
    run_all(device, folders)
    return case_of


def examples_for(test):
    return [test.callspec.params["name"]] if "name" in test.callspec.params else activations()


def activations():
    return [name for name in EXAMPLES if name.startswith("activation/")]


@pytest.fixture(scope="module")
def on_cpu(request):
    return run_selected(request, "cpu")


@pytest.fixture(scope="module")
def on_gpu(request):
    return run_selected(request, "cuda")


@pytest.mark.parametrize("operator", OPERATORS, ids="{}/".format)
def test_each_operator_has_an_example(operator):
    assert any(name.startswith(f"{operator}/") for name in EXAMPLES), f"Write ops/{operator}/examples.py."


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda it: f"activation/{it.name}")
def test_each_function_has_an_example(on_cpu, function):
    used = {node.activation.function for name in activations() for node in on_cpu(name).own_nodes()}
    assert function.number in used, f"Add an example of {function.name} to ops/activation/examples.py."


@each_example
def test_the_import_has_the_operator(on_cpu, name):
    assert name.partition("/")[0] in [node.WhichOneof("op") for node in on_cpu(name).own_nodes()]


@pytest.mark.parametrize("kernels", ["default", "plain"])
@each_example
def test_the_trainer(on_cpu, name, kernels):
    assert_trains_like_pytorch(on_cpu(name), "cpu", kernels)


@each_example
def test_the_trainer_on_a_pretended_gpu(on_gpu, name):
    assert_trains_like_pytorch(on_gpu(name), "cuda", "default")


@pytest.mark.parametrize("kernels", [*library.KERNELS, "none"])
@each_example
def test_the_runtime_in_float(on_cpu, name, kernels, monkeypatch):
    case = on_cpu(name)
    monkeypatch.setenv("TTQ_KERNELS", kernels)
    assert_close(library.logits(case.model, case.pixels), case.logits)


@pytest.mark.parametrize("kernels", library.KERNELS)
@each_example
def test_the_runtime_in_int8(on_cpu, name, kernels, monkeypatch):
    case = on_cpu(name)
    monkeypatch.setenv("TTQ_KERNELS", kernels)
    ours = library.logits(case.model, case.pixels, "int8")
    rounding.assert_only_rounded(ours, case.logits, case.rounded_logits, at_most=0.1)


@each_example
def test_the_export_in_onnx_runtime(on_cpu, name):
    case = on_cpu(name)
    model = onnx.load(case.model.with_name("exported.onnx"))
    onnx.checker.check_model(model, full_check=True)
    weights = {it.name for it in model.graph.initializer}
    assert {"before.0.weight.indices", "classifier.weight.indices"} <= weights, "The frame must be ternary."
    (options := onnxruntime.SessionOptions()).intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model.SerializeToString(), options, providers=["CPUExecutionProvider"])
    assert_close(session.run(["logits"], {"images": case.images.numpy()})[0], case.logits)


@each_example
def test_the_export_imported_again(on_cpu, name):
    case = on_cpu(name)
    assert_close(case.results()["imported_again/logits"], case.logits)
