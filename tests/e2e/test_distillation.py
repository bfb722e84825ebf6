"""Learning from the float start, or from the model in distill.teacher."""

import shutil

import formats
import networks
import pytest
import torch
from product import ttq
from reference import NORMALIZATION, assert_close, examples, resnet8
from torch import nn

BATCH = 16


@pytest.fixture
def check_one_step(run, out, tmp_path, small_data):
    """At rate 0 nothing moves, and SGD's momentum after one step is the gradient."""

    def check(teachers_logits, method="ttq", **distill):
        student = resnet8()
        torch.save(student.state_dict(), tmp_path / "start.pt")
        (result,) = run(
            model={"init": "start.pt"},
            data={"train_limit": BATCH, **NORMALIZATION},
            quant={"method": method},
            train={"steps": 1, "lr": 0, "weight_decay": 0},
            distill={"weight": 0.7, "temperature": 3, **distill},
        )
        ((_, ours),) = formats.checkpoints(out / "state")
        if method == "ttq":
            formats.load_model(out / "e1-t1.ttq", ternary := resnet8())
            student.load_state_dict({key: it for key, it in ternary.state_dict().items() if "conv" in key}, False)

        images, labels = first_batch(small_data)
        logits = student.train()(images)
        target = (teachers_logits / 3).softmax(1).detach()
        soft = (target * (target.log() - (logits / 3).log_softmax(1))).sum(1).mean()
        hard = nn.functional.cross_entropy(logits, labels)
        (0.3 * hard + 0.7 * 9 * soft).backward()
        assert result["loss"] == pytest.approx(hard.item(), rel=1e-5)
        assert_close(ours["momentum/linear.weight"], student.linear.weight.grad, "linear", 1e-4)

    return check


def first_batch(folder, **normalization):
    return [tensor[:BATCH] for tensor in examples(folder, "train", **normalization)]


def perceptron(channels=1, size=14, classes=10):
    return nn.Sequential(nn.Flatten(), nn.Linear(channels * size * size, 20), nn.ReLU(), nn.Linear(20, classes))


def test_distillation_adds_hintons_loss(check_one_step, small_data):
    check_one_step(resnet8().eval()(first_batch(small_data)[0]))


@pytest.mark.parametrize("method", ["ttq", "none"])
def test_a_named_teacher_replaces_the_float_start(check_one_step, tmp_path, small_data, method):
    teacher = resnet8(seed=1).eval()
    torch.save(teacher.state_dict(), tmp_path / "teacher.pt")
    check_one_step(teacher(first_batch(small_data)[0]), method, teacher="teacher.pt", arch="ResNet-8")


def test_a_teacher_may_be_another_network(check_one_step, tmp_path, small_data):
    teacher, images = perceptron(), first_batch(small_data)[0]
    networks.export(teacher, images, tmp_path / "teacher.onnx", opset=17)
    check_one_step(teacher(images), teacher="teacher.onnx")


def test_a_ttq_teacher_gets_images_in_its_own_normalization(check_one_step, run, out, tmp_path, small_data):
    own = {"mean": 0.6, "std": 0.1}
    run(data=own, train={"steps": 30})
    formats.load_model(shutil.copy(out / "e1-t1.ttq", tmp_path / "teacher.ttq"), teacher := resnet8())
    shutil.rmtree(out)
    check_one_step(teacher.eval()(first_batch(small_data, **own)[0]), teacher="teacher.ttq")


def test_only_a_float_start_that_knows_the_task_teaches_by_default(run, out):
    run(pretrain={}, sweep={"pretrain.steps": [0, 120]})
    assert ["Distilling" in (out / f"e1-t{trial}.log").read_text() for trial in (3, 4)] == [False, True]


def test_a_named_teacher_teaches_every_trial_of_a_search_but_not_the_baseline(run, out, tmp_path):
    run(quant={"method": "none"}, train={"steps": 120})
    shutil.copy(out / "e1-t1.ttq", tmp_path / "teacher.ttq")
    search = {"method": "budget", "trials": 2}
    results = run(pretrain={"steps": 5}, distill={"teacher": "teacher.ttq"}, search=search)
    said = "Distilling from teacher.ttq, with distill.weight 0.5"
    assert [said in (out / f"{row['trial']}.log").read_text() for row in results] == [False, True, True]


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ({}, "of a sample of the training images wrong"),
        ({"classes": 7}, "has no last layer for this data's 10 classes"),
        ({"size": 28}, "takes 28x28 images, but this trial's are 14x14"),
        ({"channels": 3}, "takes images with 3 channels, but this trial's have 1"),
    ],
)
def test_a_teacher_that_does_not_suit_the_data_fails_the_trial(run, tmp_path, shape, cause):
    torch.manual_seed(0)
    size = shape.get("size", 14)
    images = torch.zeros(1, shape.get("channels", 1), size, size)
    networks.export(perceptron(**shape), images, tmp_path / "teacher.onnx", opset=17)
    (result,) = run(status=1, distill={"teacher": "teacher.onnx"})
    assert cause in result["message"]
    assert result["restarts"] == 0


def test_a_teacher_with_its_classes_in_another_order_fails_the_trial(run, out, tmp_path):
    names = list("abcdefghij")
    run(data={"classes": names}, train={"steps": 1})
    shutil.copy(out / "e1-t1.ttq", tmp_path / "teacher.ttq")
    (result,) = run(status=1, data={"classes": names[::-1]}, distill={"teacher": "teacher.ttq", "weight": 0.5})
    assert "has this data's classes in another order" in result["message"]


def test_an_added_trial_learns_from_the_experiments_teacher(cluster, spec, tmp_path):
    torch.save(resnet8().state_dict(), tmp_path / "teacher.pt")
    cluster.start_worker("a")
    cluster.submit(spec(distill={"teacher": "teacher.pt", "arch": "resnet8", "weight": 0.5}))
    (tmp_path / "teacher.pt").unlink()
    cluster.ttq("add", "e1", "--set", "distill.weight=0.25")
    cluster.ttq("wait", "e1")
    assert "Distilling from teacher.pt, with distill.weight 0.25" in cluster.ttq("logs", "e1-t2").stdout


@pytest.mark.parametrize(
    ("distill", "cause"),
    [
        ({"teacher": "teacher.pt"}, "holds only weights. Name their network as distill.arch"),
        ({"teacher": "teacher.pt", "arch": "resnet20"}, "does not fit the network"),
        ({"teacher": "teacher.pt", "arch": "resnet9"}, "distill.arch is resnet9"),
        ({"teacher": "e1-t1"}, "Download that trial's model with ttq get"),
    ],
)
def test_a_wrong_teachers_file_is_refused_before_it_is_submitted(spec, tmp_path, distill, cause):
    torch.save(resnet8().state_dict(), tmp_path / "teacher.pt")
    assert cause in ttq("submit", spec(distill=distill), "--dry-run", status=2).stderr
