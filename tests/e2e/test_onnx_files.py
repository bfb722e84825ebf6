"""ONNX classifiers as other tools than PyTorch write them, against ONNX Runtime."""

from pathlib import Path

import formats
import library
import numpy as np
import onnx
import onnxruntime
import pictures
import pytest
import torch
from checked import MEAN, STD, Results, run_all
from conftest import slow
from onnx import TensorProto, helper, numpy_helper, parser
from product import ttq, ttq_json

SIZE = 12
WEIGHTS = {
    "w": (8, 3, 3, 3), "b": (8,), "again": (8, 8, 3, 3), "fc": (8, 4), "fcb": (4,), "one": (8, 1), "rgb": (3,),
    "wide": (SIZE * SIZE * 8, 4), "flat": (SIZE * SIZE * 3, 4), "gain": (8,), "mean_image": (1, 3, SIZE, SIZE),
}  # fmt: skip
IMAGES = f"float[N,3,{SIZE},{SIZE}] x"
LAST = f"float[N,{SIZE},{SIZE},3] x"
CONV = "c = Conv<pads=[1,1,1,1]>(x, w, b)  r = Relu(c)"
HEAD = "g = GlobalAveragePool(r)  f = Flatten(g)  logits = Gemm(f, fc, fcb)"
# The opset, the input, and the nodes. ONNX Runtime gives the tensor `logits`, and the file's output is `y`.
FILES = {
    "opset-7": (7, IMAGES, f"""
        p = Pad<pads=[0,0,1,0,0,0,0,2], value=0.0>(x)  s = Slice<axes=[3], starts=[1], ends=[-1]>(p)
        c = Conv(s, w, b)  k = Clip<min=0.0, max=1.5>(c)  n = LRN<size=3, alpha=0.5>(k)
        u = Unsqueeze<axes=[1,2]>(gain)  m = Mul(n, u)  r, mask = Dropout<ratio=0.5>(m)  {HEAD}
        y = Softmax(logits)"""),
    "keras": (13, LAST, """
        centered = Sub(x, rgb)  pads = Constant<value_ints=[0,0,1,0,0,2,1,0]>()  p = Pad(centered, pads)
        t = Transpose<perm=[0,3,1,2]>(p)  c = Conv(t, w)  back = Transpose<perm=[0,2,3,1]>(c)  biased = Add(back, b)
        left = Relu(biased)  both = Concat<axis=3>(left, biased)  halves0, halves1 = Split<axis=3>(both)
        gated = Mul(halves0, halves1)  squeezed = ReduceMean<axes=[1,2]>(gated)  excited = Mul(gated, squeezed)
        shape = Constant<value_ints=[-1,1152]>()  f = Reshape(excited, shape)  product = MatMul(f, wide)
        logits = Add(product, fcb)  y = Softmax(logits)"""),
    "flat-input": (13, f"float[N,{SIZE * SIZE * 3}] x", "logits = Gemm(x, flat, fcb)  y = Identity(logits)"),
    "reshape-to-one-row": (13, IMAGES, f"""
        {CONV}  shape = Constant<value_ints=[1,-1]>()  f = Reshape(r, shape)  logits = Gemm(f, wide)
        y = Identity(logits)"""),
    "sigmoid-behind-a-cast": (13, IMAGES, f"{CONV}  {HEAD}  s = Sigmoid(logits)  y = Cast<to=1>(s)"),
    "softmax-between-reshapes": (13, IMAGES, f"""
        {CONV}  {HEAD}  shape = Shape(logits)  flattened = Flatten(logits)  s = Softmax(flattened)  l = Log(s)
        y = Reshape(l, shape)"""),
    "one-logit": (13, IMAGES, f"""
        {CONV}  g = GlobalAveragePool(r)  f = Flatten(g)  logits = MatMul(f, one)  y = Sigmoid(logits)"""),
    "tied": (13, IMAGES, f"""
        c = Conv(x, w)  first = Conv(c, again, b)  t = Tanh(first)  r = Conv(t, again, b)  {HEAD}
        y = Identity(logits)"""),
    "bias-behind-a-reshape": (13, IMAGES, f"""
        {CONV}  g = GlobalAveragePool(r)  f = Flatten(g)  product = MatMul(f, fc)  shape = Shape(product)
        same = Reshape(product, shape)  logits = Add(same, fcb)  y = Identity(logits)"""),
    "mean-image": (13, IMAGES, f"""
        centered = Sub(x, mean_image)  c = Conv(centered, w)  r = Relu(c)  {HEAD}  y = Identity(logits)"""),
}  # fmt: skip


def parse(opset, given, nodes):
    header = f'<ir_version: 7, opset_import: ["": {opset}]>'
    model = parser.parse_model(f"{header} net ({given}) => (float[N,C] y) {{ {nodes} }}")
    random, used = np.random.default_rng(0), {name for node in model.graph.node for name in node.input}
    for name in sorted(used & set(WEIGHTS)):
        numbers = random.normal(0, 0.3, WEIGHTS[name]).astype(np.float32)
        model.graph.initializer.append(numpy_helper.from_array(numbers, name))
    return model


def out_of_order():
    model = parse(*FILES["keras"])
    nodes = list(model.graph.node)[::-1]
    model.graph.ClearField("node")
    model.graph.node.extend(nodes)
    return model


def half_with_float_ends():
    nodes = f"x = Cast<to=10>(given)  {CONV}  {HEAD}  s = Softmax(logits)  y = Cast<to=1>(s)"
    model = parse(13, IMAGES.replace(" x", " given"), nodes)
    for tensor in model.graph.initializer:
        tensor.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(tensor).astype(np.float16), tensor.name))
    return model


def label_first():
    model = parse(13, IMAGES, f"{CONV}  {HEAD}  y = Softmax(logits)  label = ArgMax<axis=1>(y)")
    model.graph.output.insert(0, helper.make_tensor_value_info("label", TensorProto.INT64, ["N", 1]))
    return model


def light(name):
    """The onnx package's models make their weights with ConstantOfShape. This gives them random ones."""
    model = onnx.load(Path(onnx.__file__).parent / f"backend/test/data/light/light_{name}.onnx")
    graph, random = model.graph, np.random.default_rng(0)
    given = {it.name: numpy_helper.to_array(it) for it in graph.initializer}
    for node in [it for it in graph.node if it.op_type == "ConstantOfShape"]:
        shape = given[node.input[0]]
        numbers = random.random(shape, np.float32) - 0.5
        reader = next(it for it in graph.node if node.output[0] in it.input)
        if len(shape) > 1:
            numbers *= (24 / numbers[0].size) ** 0.5 if shape[0] > 1 else 0.1
        elif (
            reader.op_type != "Conv"
            and reader.op_type != "Gemm"
            and list(reader.input).index(node.output[0]) in (0, 1, 4)
        ):
            numbers = 1 + numbers / 4
        graph.initializer.append(numpy_helper.from_array(numbers, node.output[0]))
        graph.node.remove(node)
    model.ir_version = 7
    next(it for it in reversed(graph.node) if it.op_type != "Softmax").output[0] = "logits"
    if graph.node[-1].op_type == "Softmax":
        graph.node[-1].input[0] = "logits"
    else:
        graph.output[0].name = "logits"
    return model


MAKERS = {name: lambda it=it: parse(*it) for name, it in FILES.items()}
MAKERS |= {it.__name__: it for it in (out_of_order, half_with_float_ends, label_first)}
LIGHT = ["bvlc_alexnet", "densenet121", "inception_v1", "inception_v2", "resnet50", "vgg19", "zfnet512"]


def logits_in_onnx_runtime(model, images):
    (copy := onnx.ModelProto()).CopyFrom(model)
    if "logits" not in [it.name for it in copy.graph.output]:
        copy.graph.output.append(onnx.ValueInfoProto(name="logits"))
    (options := onnxruntime.SessionOptions()).log_severity_level = 3
    session = onnxruntime.InferenceSession(copy.SerializeToString(), options, providers=["CPUExecutionProvider"])
    (given,) = session.get_inputs()
    images = images.transpose(0, 2, 3, 1) if given.shape[-1] == 3 else images
    rows = [session.run(["logits"], {given.name: it.reshape(1, *given.shape[1:])})[0].ravel() for it in images]
    logits = np.array(rows, np.float32)
    return np.hstack([0 * logits, logits]) if logits.shape[1] == 1 else logits


def write_case(folder, model, size):
    """For tests/tools/operators.cc. Returns the pixels, and their logits in ONNX Runtime."""
    pixels = np.random.default_rng(1).integers(256, size=(2, size, size, 3), dtype=np.uint8)
    # To a deep network, all noise of one strength looks alike.
    pixels[1] //= 8
    images = ((pixels / 255 - MEAN) / STD).astype(np.float32).transpose(0, 3, 1, 2)
    logits = logits_in_onnx_runtime(model, images)
    folder.mkdir()
    onnx.save(model, folder / "net.onnx")
    for name, numbers in (("images", images), ("training_images", images), ("logits_gradient", logits)):
        numbers.tofile(folder / name)
    return pixels, logits


def assert_imported(folder, pixels, theirs, tolerance=1e-4):
    results = Results(folder / "cpu")
    ours = [results["default/logits"], results["imported_again/logits"], library.logits(folder / "model.ttq", pixels)]
    for logits in ours:
        assert np.abs(torch.as_tensor(logits).numpy().reshape(theirs.shape) - theirs).max() <= tolerance * np.ptp(
            theirs
        )
    assert np.abs(theirs[0] - theirs[1]).max() > 10 * tolerance * np.ptp(theirs), "The images must matter."


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("onnx")
    cases = {name: (folder / name, *write_case(folder / name, make(), SIZE)) for name, make in MAKERS.items()}
    run_all("cpu", [folder / name for name in cases])
    return cases


@pytest.mark.quick
@pytest.mark.parametrize("name", MAKERS)
def test_a_file_gives_the_logits_that_onnx_runtime_gives(imported, name):
    # ONNX Runtime rounds each activation of that one to 16 bits.
    assert_imported(*imported[name], tolerance=2e-3 if name == "half_with_float_ends" else 1e-4)


def test_a_bias_behind_a_reshape_is_trained(imported):
    graph = formats.unseal(imported["bias-behind-a-reshape"][0] / "model.ttq", formats.MODEL, "ModelHeader")[
        0
    ].info.graph
    assert graph.nodes[-1].linear.bias


@pytest.mark.parametrize("name", ["squeezenet", "shufflenet", *map(slow, LIGHT)])
def test_the_light_models_of_the_onnx_package_import(tmp_path, name):
    case = write_case(tmp_path / name, light(name), 224)
    run_all("cpu", [tmp_path / name])
    assert_imported(tmp_path / name, *case)


@pytest.fixture
def experiment(spec, tmp_path):
    def write(model, classes="abcd", **sections):
        onnx.save(model, tmp_path / "net.onnx")
        photos = pictures.write_classes(tmp_path / classes, classes, 5)
        data = {"path": str(photos), "mean": [MEAN] * 3, "std": [STD] * 3}
        return spec(model={"arch": None, "onnx": "net.onnx"}, data=data, **sections)

    return write


@pytest.mark.parametrize("second_bias", ["b", "gain"])
def test_tied_weights_stay_one_tensor_in_training(experiment, out, second_bias):
    opset, given, nodes = FILES["tied"]
    nodes = nodes.replace("Conv(t, again, b)", f"Conv(t, again, {second_bias})")
    ttq("run", experiment(parse(opset, given, nodes)), "--out", out)
    layers = ttq_json("inspect", out / "e1-t1.ttq")["layers"]
    assert [(it["shape"], it["quantized"]) for it in layers] == [
        ([8, 3, 3, 3], False),
        ([8, 8, 3, 3], True),
        ([4, 8], False),
    ]
    # The two uses have 8 x 8 and 6 x 6 pixels.
    assert layers[1]["cost"]["additions"] == round(576 * layers[1]["density"]) * (64 + 36)
    nodes = formats.unseal(out / "e1-t1.ttq", formats.MODEL, "ModelHeader")[0].info.graph.nodes
    assert [node.tied.layer.name for node in nodes if node.HasField("tied")] == [layers[1]["name"]]


def test_a_shared_weight_that_cannot_stay_tied_and_a_flat_input_are_mentioned(experiment):
    nodes = f"""
        c = Conv(x, w)  slopes = Unsqueeze<axes=[1,2]>(gain)  p = PRelu(c, slopes)  r = PRelu(p, slopes)  {HEAD}
        y = Identity(logits)"""
    file = experiment(parse(11, IMAGES, nodes))
    assert "They will train apart" in ttq("submit", file, "--dry-run").stderr
    file = experiment(parse(*FILES["flat-input"]), classes="abc")
    assert "taken for a colour image of 12x12" in ttq("submit", file, "--dry-run").stderr


@pytest.mark.parametrize(("classes", "keeps_its_layer"), [("ab", True), ("abc", False)])
def test_one_logit_is_two_classes(experiment, out, classes, keeps_its_layer):
    (result,) = ttq_json("run", experiment(parse(*FILES["one-logit"]), classes), "--out", out)
    assert (result["float_error"] is not None) == keeps_its_layer
    assert ttq_json("inspect", out / "e1-t1.ttq")["layers"][-1]["shape"] == [1 if keeps_its_layer else 3, 8]


def test_one_logit_stays_with_its_class_among_more(experiment, spec, out, tmp_path):
    plain = {"quant": {"method": "none"}, "train": {"steps": 0}}
    ttq("run", experiment(model := parse(*FILES["one-logit"]), "bc", **plain), "--out", out)
    photos = pictures.write_classes(tmp_path / "more", "abc", 5)
    ttq("run", spec(model={"arch": None, "init": "out/e1-t1.ttq"}, data={"path": str(photos)}, **plain), "--out", out)
    pixels, theirs = write_case(tmp_path / "case", model, SIZE)
    classes = ttq_json("inspect", out / "e2-t1.ttq")["classes"]
    ours = library.logits(out / "e2-t1.ttq", pixels)[:, [classes.index("b"), classes.index("c")]]
    assert ours == pytest.approx(theirs, abs=1e-4)


def test_a_refusal_names_all_that_is_missing_once(experiment):
    nodes = f"""
        s = Sin(x)  pads = Constant<value_ints=[0,0,1,1,0,0,1,1]>()  p = Pad<mode="reflect">(s, pads)
        again_sin = Sin(p)  c = Conv(again_sin, w)  q = Pad<mode="edge">(c, pads)  root = Sqrt(q)
        r = Div(q, root)  {HEAD}  y = Identity(logits)"""
    message = ttq("submit", experiment(parse(13, IMAGES.replace(",3,", ",5,"), nodes)), "--dry-run", status=2).stderr
    assert message.partition("cannot be imported: ")[2].strip().split(". Also, ") == [
        "its input is [?, 5, 12, 12], but must be a batch of images with 1 or 3 channels, first or last",
        "these operators are not supported: Sin at the node that makes s and 1 more; Sqrt at the node that makes root",
        "the node that makes r (Div): it divides by an activation",
        "the node that makes p and 1 more (Pad): it may pad only with zeros.",
    ]
