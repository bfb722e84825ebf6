"""Made-up data sets in the formats of real ones. What the images show does not change a step's time."""

from pathlib import Path

import numpy as np
from PIL import Image


def write_cifar(folder: Path, images_in_a_file: int) -> Path:
    folder.mkdir()
    random = np.random.default_rng(1)
    for name in [*(f"data_batch_{number}" for number in range(1, 6)), "test_batch"]:
        records = random.integers(256, size=(images_in_a_file, 3073), dtype=np.uint8)
        records[:, 0] = np.arange(images_in_a_file) % 10
        records.tofile(folder / f"{name}.bin")
    return folder


def write_photos(folder: Path, training_images: int = 200) -> Path:
    """JPEG files of 500 by 375 pixels and about 100 kB, like ImageNet's."""
    random = np.random.default_rng(1)
    for part, count in (("train", training_images), ("val", 10)):
        for number in range(count):
            (path := folder / part / str(number % 10) / f"{number}.jpg").parent.mkdir(parents=True, exist_ok=True)
            coarse = Image.fromarray(random.integers(256, size=(100, 130, 3), dtype=np.uint8))
            coarse.resize((500, 375)).save(path, quality=85)
    return folder
