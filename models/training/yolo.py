"""Reads a dataset in the YOLO layout: data.yaml, images/ and labels/."""

import math
from pathlib import Path

import yaml

from .pictures import Dataset, Label, Picture, UsageError, is_picture, label_within_picture, read_text

# Exporters round, so a box on the picture's edge may reach slightly past it.
MAX_FRACTION = 1.05


def read_yolo(data_file: Path) -> Dataset:
    try:
        # BaseLoader leaves every value as text: a species may be called "no" or "007".
        settings = yaml.load(read_text(data_file), yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise UsageError(f"{data_file} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(settings, dict) or not settings.get("train"):
        raise UsageError(f'{data_file} needs "train", the folder of pictures, and "names".')
    names = class_names(settings.get("names"), data_file)

    def split(key: str) -> list[Picture]:
        entries = settings.get(key) or []
        return [
            Picture(file, read_labels(label_file_of(file), names))
            for entry in (entries if isinstance(entries, list) else [entries])
            for file in pictures_at(locate(str(entry), str(settings.get("path", "")), data_file))
        ]

    return Dataset(split("train"), split("val"))


def class_names(names: object, data_file: Path) -> dict[str, str]:
    """Names by class number, as written."""
    if isinstance(names, list):
        names = dict(enumerate(names))
    if not isinstance(names, dict) or not all(isinstance(name, str) and name for name in names.values()):
        raise UsageError(f'{data_file}: "names" must list the classes, such as [cod, haddock].')
    return {str(number): name.strip() for number, name in names.items()}


def locate(entry: str, root: str, data_file: Path) -> Path:
    entry = entry.replace("\\", "/")
    folder = data_file.parent
    # "path" often names the machine that exported the set, and Roboflow writes a "../" too many.
    for candidate in (folder / root / entry, folder / entry, folder / entry.removeprefix("../")):
        if candidate.exists():
            return candidate
    raise UsageError(f"{data_file} names {entry}, which does not exist. Give a path from {folder}.")


def pictures_at(place: Path) -> list[Path]:
    """The pictures in a folder, or those that a text file lists."""
    if place.is_dir():
        return sorted(filter(is_picture, place.rglob("*")))
    return [place.parent / line.strip() for line in read_text(place).splitlines() if line.strip()]


def label_file_of(picture: Path) -> Path:
    before, found, after = picture.absolute().as_posix().rpartition("/images/")
    twin = Path(f"{before}/labels/{after}" if found else picture)
    return twin.with_suffix(".TXT" if twin.with_suffix(".TXT").exists() else ".txt")


def read_labels(file: Path, names: dict[str, str]) -> tuple[Label, ...]:
    """A picture without a label file has nothing in it, as in YOLO's own tools."""
    lines = read_text(file).splitlines() if file.exists() else []
    return tuple(
        parse_label(line, names, f"{file}, line {number}")
        for number, line in enumerate(lines, 1)
        if line.strip()
    )


def parse_label(line: str, names: dict[str, str], where: str) -> Label:
    try:
        number, *values = map(float, line.split())
    except ValueError:
        values = []
    is_polygon = len(values) >= 6 and len(values) % 2 == 0
    if not (len(values) == 4 or is_polygon) or not all(map(math.isfinite, values)):
        raise UsageError(f'{where}: expected "class x y width height" or a polygon, not "{line[:60]}".')
    name = names.get(f"{number:g}")
    if name is None:
        raise UsageError(f'{where}: class {number:g} is not among the dataset\'s "names".')
    if max(values) > MAX_FRACTION:
        raise UsageError(f"{where}: coordinates must be fractions of the picture, from 0 to 1, not pixels.")
    if is_polygon:
        return label_within_picture(name, values[0::2], values[1::2], where)
    x, y, width, height = values
    width, height = max(width, 0), max(height, 0)
    return label_within_picture(name, [x - width / 2, x + width / 2], [y - height / 2, y + height / 2], where)
