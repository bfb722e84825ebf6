"""Image folders against Pillow and torchvision, CIFAR's versions, and validation sets."""

import pickle
import shutil
import struct

import formats
import numpy as np
import pictures
import pytest
import torchvision
from PIL import Image, ImageOps
from product import tool, ttq, ttq_json
from torchvision import transforms


def our_examples(folder, size, resize):
    rows = np.frombuffer(tool("pixels", folder, size, resize), np.uint8).reshape(-1, 1 + 3 * size * size)
    return rows[:, 0].tolist(), rows[:, 1:].reshape(-1, size, size, 3).astype(int)


def pillows(path, size, resize):
    with Image.open(path) as file:
        image = ImageOps.exif_transpose(file)
    if image.mode == "I;16":
        image = Image.fromarray((np.asarray(image) // 257).astype(np.uint8))
    image = image.convert("RGB")
    if image.size != (size, size):
        image = transforms.CenterCrop(size)(transforms.Resize(resize)(image))
    return np.asarray(image).astype(int)


@pytest.mark.parametrize(("width", "height"), [(28, 28), (61, 45), (21, 30)])
@pytest.mark.quick
def test_every_kind_of_file_gives_pillows_pixels(tmp_path, width, height):
    files = pictures.every_kind(width, height)
    (folder := tmp_path / "set/class").mkdir(parents=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    for name, ours in zip(sorted(files), our_examples(folder.parent, 28, 32)[1], strict=True):
        assert np.abs(ours - pillows(folder / name, 28, 32)).max() <= 1, name


def test_real_photos_give_torchvisions_crops(tmp_path, reference_data):
    (tmp_path / "photos").symlink_to(reference_data / "photos")
    paths = sorted((tmp_path / "photos").iterdir())
    for path, ours in zip(paths, our_examples(tmp_path, 224, 256)[1], strict=True):
        # The decoder itself halves the largest photos.
        assert np.abs(ours - pillows(path, 224, 256)).mean() < 1, path


def test_classes_are_sorted_as_by_torchvision_and_clutter_is_passed_over(run, out, tmp_path):
    names = ["b", "Z", "10", "9", "猫", "é x", "😀", "train", "=1+1"]
    folder = pictures.write_classes(tmp_path / "set", names, 5)
    shutil.move(folder / "b", tmp_path / "elsewhere")
    (folder / "b").symlink_to(tmp_path / "elsewhere")
    expected = torchvision.datasets.ImageFolder(folder).classes
    pictures.write_classes(folder, [".ipynb_checkpoints", "__MACOSX", "Z/.hidden"], 1)
    for name in (".DS_Store", "Z/._0.png", "Z/Thumbs.db"):
        (folder / name).write_bytes(b"\0\5\x16\7")
    (folder / "Z/up").symlink_to("..")
    (result,) = run(data={"path": "set"}, train={"steps": 60})
    assert (result["unreadable_images"], result["error"] < 25) == (0, True)
    assert ttq_json("inspect", out / "e1-t1.ttq")["classes"] == expected
    log = (out / "e1-t1.log").read_text()
    assert "36 training and 9 test images of 9 classes" in log
    assert "Leaving out" not in log


@pytest.mark.parametrize(
    ("sets", "data", "counts"),
    [
        ({"train": 10, "val": 3}, {}, "20 training and 6 test"),
        ({"train": 10, "val": 3, "test": 4}, {}, "20 training, 6 validation and 8 test"),
        ({"training_set/training_set": 10, "test_set": 3}, {}, "20 training and 6 test images of 2 classes"),
        ({"fit": 5, "holdout": 5}, {"classes": ["fit", "holdout"]}, "16 training and 4 test images of 2 classes"),
        ({"train": 10}, {"test_share": 0.3}, "14 training and 6 test"),
        ({"train": 10, "test": 4}, {"validation": 0.2}, "16 training, 4 validation and 8 test"),
        ({"train": 10, "test": 4}, {"validation": 0.25, "validation_from": "test"}, "20 training, 2 validation and 6"),
        ({"train": 10, "test": 4, "../own": 5}, {"validation": "own"}, "20 training, 10 validation and 8 test"),
    ],
)
def test_the_sets_follow_the_folders_and_the_keys(run, out, tmp_path, sets, data, counts):
    (tmp_path / "set").mkdir()
    for name, count in sets.items():
        pictures.write_classes(tmp_path / "set" / name, "ab", count)
    (result,) = run(data={"path": "set", **data}, train={"steps": 1})
    assert counts in (out / "e1-t1.log").read_text()
    assert (result["validation_error"] is not None) == ("validation" in counts)


def test_the_test_set_cannot_be_the_validation_set_too(run, tmp_path):
    for name in ("train", "val"):
        pictures.write_classes(tmp_path / "set" / name, "ab", 2)
    for result in run(data={"path": "set"}, sweep={"data.validation": ["set", "set/val"]}, status=1):
        assert "which is the test set already" in result["message"]


def test_a_trial_is_judged_on_what_its_start_has_not_seen(run, out, tmp_path):
    pictures.write_classes(tmp_path / "set", "ab", 20)
    run(data={"path": "set", "test_share": 0.1, "validation": 0.2}, train={"seed": 7})
    for start in ("e1-t1", str(out / "e1-t1.ttq")):
        run(model={"init": start}, data={"path": "set", "validation": 0.2})
    assert len({(it.train_fingerprint, it.test_fingerprint) for it in formats.checkpoint_headers(out / "state")}) == 1


def test_the_best_trial_is_chosen_on_the_validation_set(spec, out, tmp_path):
    for name in ("train", "test"):
        pictures.write_classes(tmp_path / "set" / name, "abcd", 4)
    # Half of these labels are wrong.
    pictures.write_classes(tmp_path / "swapped", "abdc", 4)
    pictures.write_classes(tmp_path / "right", "abcd", 4)
    file = spec(data={"path": "set"}, train={"steps": 60}, sweep={"data.validation": ["swapped", "right"]})
    # Of equal test errors, the first would be chosen.
    assert [(row["error"], row["validation_error"]) for row in ttq_json("run", file, "--out", out)] == [(0, 50), (0, 0)]
    assert "on the validation set: e1-t2" in ttq("run", file, "--out", out).stdout


def absurd_png():
    header = pictures.png_chunk(b"IHDR", struct.pack(">II5B", 10**6, 10**6, 8, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + b"\0\0\0\1IDAT\0"


def test_unreadable_images_are_named_and_counted_and_too_many_fail_the_trial(run, out, tmp_path):
    folder = tmp_path / "set"
    pictures.write_classes(folder / "train", "ab", 30)
    pictures.write_classes(folder / "val", "ab", 10)
    photo = pictures.encoded(pictures.picture(200, 200), "JPEG")
    causes = {
        "train/a/cut.jpg": (photo[: len(photo) // 2], "premature end"),
        "train/b/page.jpg": (b"<html>", "not a JPEG"),
        "val/a/empty.png": (b"", "empty"),
        "val/b/huge.png": (absurd_png(), "declares 1000000x1000000 pixels"),
    }
    for name, (content, _) in causes.items():
        (folder / name).write_bytes(content)
    lenient, strict = run(
        data={"path": "set"},
        train={"steps": 40},
        resources={"ranks": 2},
        sweep={"data.max_unreadable": [0.1, 0.09]},
        status=1,
    )
    assert (lenient["unreadable_images"], lenient["error"]) == (4, 0)
    lines = (out / "e1-t1.log").read_text().splitlines()
    for name, (_, cause) in causes.items():
        assert any(name in line and cause in line for line in lines), name
    assert "2 of the 22 test images are unreadable" in strict["message"]
    assert strict["restarts"] == 0


def test_the_result_does_not_depend_on_the_loading_threads(run, tmp_path):
    pictures.write_classes(tmp_path / "set", "ab", 10, size=(50, 40))
    data = {"path": "set", "image_size": 16, "crop": "resized"}
    first, second = run(data=data, sweep={"resources.loader_threads": [0, 3]})
    assert first["weights_sha256"] == second["weights_sha256"]


@pytest.mark.parametrize(
    "version", ["cifar-10-batches-py", "cifar-100-python", "cifar-100-binary", "cifar-10 by Python 3"]
)
def test_each_version_of_cifar_is_found_in_its_parent_folder(run, out, tmp_path, version):
    hundred = "100" in version
    names = [f"class {number}" for number in range(100 if hundred else 10)]
    images = np.random.default_rng(0).integers(0, 256, (3, 3072), np.uint8)
    labels = [len(names) - 1, 0, 7]
    (folder := tmp_path / "set" / version.replace(" by Python 3", "-batches-py")).mkdir(parents=True)
    prefix = "fine_" if hundred else ""
    if "binary" in version:
        batch = b"".join(bytes([1, label]) + image.tobytes() for label, image in zip(labels, images, strict=True))
        files = {"train.bin": batch, "test.bin": batch, "fine_label_names.txt": "\n".join(names).encode()}
    else:
        batch = pictures.python2_cifar_batch(images, labels, f"{prefix}labels".encode())
        if "Python 3" in version:
            batch = pickle.dumps({"data": images, "labels": labels}, 5)
        meta = pickle.dumps({f"{prefix}label_names": names}, 2)
        files = {"data_batch_1": batch, "test_batch": batch, "batches.meta": meta}
        files = {"train": batch, "test": batch, "meta": meta} if hundred else files
    for name, content in files.items():
        (folder / name).write_bytes(content)
    our_labels, ours = our_examples(folder.parent, 32, 32)
    assert our_labels == labels
    assert np.array_equal(ours, images.reshape(3, 3, 32, 32).transpose(0, 2, 3, 1))
    run(data={"path": "set"}, train={"steps": 0})
    assert ttq_json("inspect", out / "e1-t1.ttq")["classes"] == names
