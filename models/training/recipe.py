"""From datasets to a model. The TypeScript build supplies the base network, and grafts and measures."""

import json
import subprocess
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import torch

from .base import BaseNetwork
from .datasets import classes_in, read_datasets
from .fit import fit
from .head import Head
from .pictures import Picture, UsageError
from .samples import load_sample
from .scenes import Scenes
from .species import fit_species

ROOT = Path(__file__).resolve().parents[2]
FISH_HEAD = ROOT / "models/fish.safetensors"
SEED = 1
DRAWS_PER_EXTRA_DRAW = 4


@dataclass(frozen=True)
class Options:
    datasets: list[Path]
    extra: list[Path]
    out: Path
    name: str
    steps: int
    one_class: str | None
    from_scratch: bool


def train(options: Options) -> None:
    cv2.setNumThreads(1)
    torch.manual_seed(SEED)
    dataset = read_datasets(options.datasets, options.one_class)
    extra = read_datasets(options.extra, options.one_class).train
    classes = classes_in(dataset.train + extra)
    check_usable(dataset.val, classes)
    options.out.mkdir(parents=True, exist_ok=True)

    counts = f"{len(dataset.train) + len(extra)} pictures to learn from, {len(dataset.val)} to measure on"
    print(f"{counts}. Classes: {', '.join(classes)}", file=sys.stderr)
    samples = [load_sample(picture, classes, with_masks=True) for picture in dataset.train]
    extra_samples = [load_sample(picture, classes, with_masks=False) for picture in extra]
    scenes = Scenes(samples * DRAWS_PER_EXTRA_DRAW + extra_samples, SEED)
    head = Head(len(classes))
    if not options.from_scratch:
        head.start_from(FISH_HEAD)

    # Inside the output folder, so that one which cannot be written to fails now and not after training.
    with TemporaryDirectory(dir=options.out, prefix=".training-") as scratch:
        features_file, job_file = Path(scratch, "features.onnx"), Path(scratch, "job.json")
        run_build_step("features", features_file)
        base = BaseNetwork(features_file)
        fit(head, base, scenes, options.steps)
        fit_species(head, base, samples + extra_samples)
        weights_file = options.out / f"{options.name}.safetensors"
        head.save(weights_file)
        job = {"name": options.name, "folder": options.out, "weightsFile": weights_file, "classes": classes}
        job_file.write_text(json.dumps({**job, "val": list(map(asdict, dataset.val))}, default=str))
        run_build_step("finish", job_file)


def check_usable(val: list[Picture], classes: list[str]) -> None:
    """Finds now what would otherwise fail only once the training is over."""
    if not classes:
        raise UsageError("No training picture has a label. Check that the label files match the pictures.")
    if not set(classes_in(val)) & set(classes):
        raise UsageError("No validation picture shows any of the classes. Add some, or more pictures.")
    for picture in val:
        load_sample(Picture(picture.file, ()), classes, with_masks=False)


def run_build_step(step: str, file: Path) -> None:
    subprocess.run(["node", ROOT / "dist/models/build/for-training.js", step, file], check=True)
