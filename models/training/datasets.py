"""Finds out what kind a dataset is, and puts several together."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .pictures import Dataset, Picture, UsageError
from .supervisely import read_supervisely
from .yolo import read_yolo


def read_datasets(places: Sequence[Path], one_class: str | None) -> Dataset:
    datasets = [with_val(read_dataset(place)) for place in places]
    return Dataset(
        train=[renamed(picture, one_class) for dataset in datasets for picture in dataset.train],
        val=[renamed(picture, one_class) for dataset in datasets for picture in dataset.val],
    )


def read_dataset(place: Path) -> Dataset:
    if not place.exists():
        raise UsageError(f"{place} does not exist.")
    if place.is_file():
        return read_supervisely(place.parent) if place.name == "meta.json" else read_yolo(place)
    for name in ("data.yaml", "data.yml", "dataset.yaml", "data_config.yaml", "meta.json"):
        if (place / name).is_file():
            return read_dataset(place / name)
    raise UsageError(f"{place} is not a dataset: it has no data.yaml (YOLO) or meta.json (Supervisely).")


def with_val(dataset: Dataset) -> Dataset:
    """Keeps the validation pictures out of training, and sets a seventh aside if there are none."""
    val_files = {picture.file.resolve() for picture in dataset.val}
    train = [picture for picture in dataset.train if picture.file.resolve() not in val_files]
    if train and dataset.val:
        return Dataset(train, dataset.val)
    pictures = dataset.train or dataset.val
    # In runs, because neighbours are often frames of one video, and would flatter the figures.
    run = max(1, len(pictures) // 70)
    split = Dataset([], [])
    for index, picture in enumerate(pictures):
        (split.val if index // run % 7 == 3 else split.train).append(picture)
    return split


def renamed(picture: Picture, name: str | None) -> Picture:
    if name is None:
        return picture
    return replace(picture, labels=tuple(replace(label, name=name) for label in picture.labels))


def classes_in(pictures: Sequence[Picture]) -> list[str]:
    return sorted({label.name for picture in pictures for label in picture.labels})
