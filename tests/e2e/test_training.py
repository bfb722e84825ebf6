"""What the trainer computes, against PyTorch and published counts."""

import hashlib
import math
import shutil

import formats
import pytest
import reference
import torch
from conftest import slow
from product import ttq, ttq_json
from reference import CIFAR_NORMALIZATION, NORMALIZATION, assert_close, error_of, examples, loss_of, resnet8


@pytest.mark.parametrize(("depth", "wrong"), [(20, 827), slow(32, 737), slow(56, 661)])
def test_the_baselines_get_their_published_counts(run, reference_data, depth, wrong):
    (weights,) = (reference_data / "baselines").glob(f"resnet{depth}-*.th")
    (result,) = run(
        model={"arch": f"resnet{depth}", "init": str(weights)},
        data={"path": str(reference_data / "cifar-10-batches-bin"), **CIFAR_NORMALIZATION},
        quant={"method": "none"},
        train={"steps": 0},
        resources={"ranks": 2},
    )
    assert result["error"] == result["float_error"] == wrong / 100


def test_outputs_and_all_three_gradients_match_the_peer(run, out, tmp_path, reference_data, peer):

    def one_step(weights, quant):
        """At rate 0 nothing moves, and SGD's momentum after one step is the gradient."""
        torch.save(weights, tmp_path / "start.pt")
        limits = {"train_limit": 16, "test_limit": 1, "crop_padding": 0, "flip": False}
        (result,) = run(
            model={"arch": "resnet20", "init": "start.pt"},
            data={"path": str(reference_data), **limits, **CIFAR_NORMALIZATION},
            quant=quant,
            distill={"weight": 0},
            train={"steps": 1, "lr": 0, "weight_decay": 0},
        )
        ((_, tensors),) = formats.checkpoints(out / "state")
        shutil.rmtree(out)
        return result["loss"], tensors

    def assert_gradients_match(tolerance):
        for name, layer in ternary.items():
            assert_close(ours[f"momentum/{name}.weight"], layer.weight.grad, name, tolerance)
        # Together, since one layer's sum may cancel to almost nothing.
        theirs = torch.stack([scale.grad for layer in ternary.values() for scale in (layer.wp, layer.wn)])
        assert_close(
            torch.cat([ours[f"momentum/{name}.weight.scales"] for name in ternary]), theirs, "scales", tolerance
        )

    our_loss, ours = one_step(peer.baseline(20), {"threshold": 0.05, "scale_init": "fitted"})
    network = peer.ResNet(20, peer.TernaryConv)
    network.load_state_dict(peer.baseline(20), strict=False)
    ternary = {name: layer for name, layer in network.named_modules() if isinstance(layer, peer.TernaryConv)}
    assert len(ternary) == 18
    for name, layer in ternary.items():
        layer.wp.data, layer.wn.data = ours[f"{name}.weight.scales"]

    # Through the whole network, rounding flips a ReLU here and there: the peer's own gradients move by some parts in
    # a thousand when its batch is merely reordered.
    images, labels = peer.cifar10("train")
    loss = loss_of(network, peer.normalize(images[:16]), labels[:16])
    loss.backward()
    assert our_loss == pytest.approx(loss.item(), rel=1e-5)
    assert_gradients_match(1e-2)

    # The peer's ternary weights, trained as floats, give the very loss and upstream gradients that ours had.
    network.zero_grad()
    weights = {f"{name}.weight": peer.Ternarize.apply(it.weight, it.wp, it.wn) for name, it in ternary.items()}
    float_loss, upstream = one_step(peer.baseline(20) | weights, {"method": "none"})
    torch.autograd.backward(list(weights.values()), [upstream[f"momentum/{name}"] for name in weights])
    assert our_loss == float_loss
    assert_gradients_match(1e-5)


@pytest.mark.parametrize(
    ("settings", "optimizer", "schedule"),
    [
        (
            {"optimizer": "sgd", "lr": 0.02, "momentum": 0.8},
            lambda groups: torch.optim.SGD(groups, 0.02, momentum=0.8),
            lambda optimizer: torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 4),
        ),
        (
            {"optimizer": "adam", "lr": 0.001, "adam_epsilon": 1e-3, "milestones": [1, 3], "gamma": 0.5},
            lambda groups: torch.optim.Adam(groups, 0.001, eps=1e-3),
            lambda optimizer: torch.optim.lr_scheduler.MultiStepLR(optimizer, [1, 3], 0.5),
        ),
        (
            {"optimizer": "adamw", "lr": 0.01, "adam_epsilon": 1e-3, "schedule": "constant", "warmup_steps": 3}
            | {"label_smoothing": 0.2, "clip_norm": 0.5},
            lambda groups: torch.optim.AdamW(groups, 0.01, eps=1e-3, weight_decay=0),
            lambda optimizer: torch.optim.lr_scheduler.LinearLR(optimizer, 1 / 3, total_iters=2),
        ),
    ],
    ids=["sgd-cosine", "adam-step", "adamw-warmup-smoothing-clipping"],
)
def test_float_training_follows_torch_optim(run, out, tmp_path, small_data, settings, optimizer, schedule):
    network = resnet8()
    # Keeps every ReLU away from its kink, where rounding would send the two trainings apart.
    for norm in network.modules():
        if isinstance(norm, torch.nn.BatchNorm2d):
            torch.nn.init.constant_(norm.weight, 0.1)
            torch.nn.init.constant_(norm.bias, 1)
    torch.save(network.state_dict(), tmp_path / "start.pt")
    # Each batch is the whole set, so the order of the examples does not matter.
    run(
        model={"init": "start.pt"},
        data={"train_limit": 16, **NORMALIZATION},
        quant={"method": "none"},
        train={"steps": None, "epochs": 4, "weight_decay": 0.1, **settings},
    )
    ((_, ours),) = formats.checkpoints(out / "state")

    start = {name: tensor.clone() for name, tensor in network.state_dict().items()}
    decayed = {"params": [p for p in network.parameters() if p.dim() > 1], "weight_decay": 0.1}
    optimizer = optimizer([decayed, {"params": [p for p in network.parameters() if p.dim() == 1]}])
    schedule = schedule(optimizer)
    images, labels = examples(small_data, "train")
    for _ in range(4):
        optimizer.zero_grad()
        loss_of(network, images[:16], labels[:16], label_smoothing=settings.get("label_smoothing", 0)).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), settings.get("clip_norm", math.inf))
        optimizer.step()
        schedule.step()
    for name, tensor in network.state_dict().items():
        if tensor.is_floating_point():
            assert_close(ours[name] - start[name], tensor - start[name], name, tolerance=1e-2)


def test_the_rate_warms_up_over_a_tenth_of_the_steps_by_default(cluster, spec):
    cluster.start_worker("a")
    cluster.ttq("wait", cluster.submit(spec(train={"steps": 40, "lr": 0.2, "schedule": "constant"})))
    rates = [row["lr"] for row in cluster.json("metrics", "e1-t1")]
    assert rates == pytest.approx([0.05, 0.1, 0.15] + [0.2] * 37)


def test_a_ternary_trial_is_a_start_also_for_a_float_one(run):
    _, parent = run(pretrain={"steps": 120})
    (as_float,) = run(model={"init": "e1-t2"}, quant={"method": "none"}, train={"steps": 0})
    assert (as_float["weights_sha256"], as_float["error"]) == (parent["weights_sha256"], parent["error"])
    on_fewer = [run(model={"init": id}, data={"test_limit": 99}, train={"steps": 0})[0] for id in ("e1-t1", "e1-t2")]
    assert on_fewer[0]["float_error"] == on_fewer[1]["float_error"] != parent["float_error"]


def test_a_sweep_from_a_pretrained_baseline_leaves_the_models_that_it_reports(run, out, small_data):
    baseline, *trials = run(
        pretrain={"steps": 120},
        train={"steps": 60},
        resources={"ranks": 2},
        sweep={"quant.sparsity": [0, 0.5]},
    )
    assert (baseline["pretrain"], baseline["params"], baseline["float_error"]) == (True, {}, None)
    for trial, sparsity in zip(trials, [0, 0.5], strict=True):
        assert trial["params"] == {"quant.sparsity": sparsity}
        assert trial["sparsity"] == pytest.approx(sparsity, abs=1e-3)
        assert trial["float_error"] == baseline["error"] < 45
        assert trial["error"] < 45

        path, network = out / f"{trial['trial']}.ttq", resnet8()
        info = formats.load_model(path, network)
        (mean,), (std,) = info.preprocessing.mean, info.preprocessing.std
        assert mean == pytest.approx(examples(small_data, "train", 0, 1)[0].mean().item())
        assert error_of(network, *examples(small_data, "t10k", mean, std)) == pytest.approx(trial["error"])
        weights = b"".join(tensor.detach().numpy().tobytes() for tensor in network.parameters())
        assert (trial["weights_sha256"], trial["model_bytes"]) == (
            hashlib.sha256(weights).hexdigest(),
            path.stat().st_size,
        )

        summary = ttq_json("inspect", path)
        assert (summary["mean"], summary["std"]) == ([mean], [std])
        assert [layer["quantized"] for layer in summary["layers"]] == [False, *[True] * 6, False]
        for layer in summary["layers"][1:-1]:
            values = network.get_submodule(layer["name"]).weight.unique().tolist()
            assert values == [-layer["wn"], *([0] if sparsity else []), layer["wp"]]
            assert layer["wp"] != layer["wn"]


def test_a_threshold_is_a_share_of_each_layers_largest_weight(run, out, tmp_path):
    start, ternary = resnet8(), resnet8()
    torch.save(start.state_dict(), tmp_path / "start.pt")
    run(
        model={"init": "start.pt"},
        quant={"threshold": 0.3, "first_layer": True, "last_layer": True},
        train={"steps": 0},
    )
    formats.load_model(out / "e1-t1.ttq", ternary)
    for latent, weights in zip(start.parameters(), ternary.parameters(), strict=True):
        if latent.dim() > 1:
            assert torch.equal(weights.sign(), latent.sign() * (latent.abs() > 0.3 * latent.abs().max()))


def test_three_ranks_count_each_test_example_once(run, tmp_path, small_data):
    network = resnet8()
    images, labels = examples(small_data, "train")
    optimizer = torch.optim.Adam(network.parameters(), 0.01)
    for batch in torch.arange(reference.TRAIN_SIZE).split(20):
        optimizer.zero_grad()
        loss_of(network, images[batch], labels[batch]).backward()
        optimizer.step()
    torch.save(network.state_dict(), tmp_path / "start.pt")
    images, labels = examples(small_data, "t10k")
    limits = [2, reference.TEST_SIZE]
    results = run(
        model={"init": "start.pt"},
        data=NORMALIZATION,
        quant={"method": "none"},
        train={"steps": 0},
        resources={"ranks": 3},
        sweep={"data.test_limit": limits},
    )
    assert [row["error"] for row in results] == pytest.approx(
        [error_of(network, images[:n], labels[:n]) for n in limits]
    )


def test_bf16_trains_close_to_fp32_and_auto_takes_what_the_processor_has(run):
    fp32, bf16, auto = run(train={"steps": 2}, sweep={"train.precision": ["fp32", "bf16", "auto"]})
    assert bf16["weights_sha256"] != fp32["weights_sha256"]
    assert bf16["loss"] == pytest.approx(fp32["loss"], rel=0.05)
    with open("/proc/cpuinfo") as processor:
        expected = bf16 if "avx512_bf16" in processor.read() else fp32
    assert auto["weights_sha256"] == expected["weights_sha256"]


def test_a_diverged_trial_fails_once_and_is_never_the_best(spec, out):
    file = spec(train={"steps": 20, "eval_every": 1}, sweep={"train.lr": [1e30, 1e300, 0.1]}, resources={"ranks": 2})
    assert "Best ternary model: e1-t3" in ttq("run", file, "--out", out, status=1).stdout
    *diverged, sound = ttq_json("run", file, "--out", out, status=1)
    for trial in diverged:
        assert (trial["state"], trial["restarts"], trial["error"]) == ("failed", 0, None)
        assert "diverged" in trial["message"]
    assert math.isfinite(sound["loss"])
    assert [path.name for path in out.glob("*.ttq")] == ["e1-t3.ttq"]
