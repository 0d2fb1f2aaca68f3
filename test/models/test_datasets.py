import base64
import json
import zlib
from pathlib import Path

import cv2
import numpy as np
import pytest

from training.datasets import read_dataset, read_datasets
from training.pictures import Label, UsageError

COD = Label("cod", (0.25, 0.375, 0.75, 0.625))


def put(file: Path, content: str | bytes = b"") -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(content.encode() if isinstance(content, str) else content)


def yolo(folder: Path, labels: str | bytes, settings: str = "train: images\nnames: [ling, cod]") -> Path:
    put(folder / "data.yaml", settings)
    put(folder / "images/a.JPG")
    put(folder / "labels/a.txt", labels)
    return folder


def supervisely(folder: Path, shapes: list[dict[str, object]], dataset: str = "haul") -> Path:
    put(folder / "meta.json", "{}")
    put(folder / dataset / "img/a.jpg")
    objects = [{"classTitle": "cod", **shape} for shape in shapes]
    annotation = {"size": {"width": 80, "height": 40}, "tags": [], "objects": objects}
    put(folder / dataset / "ann/a.jpg.json", json.dumps(annotation))
    return folder


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("line", ["1 .5 .5 .5 .25", "1.0\t.5 .5 .5 .25\r\n\r\n", "1 .25 .375 .75 .5 .5 .625"])
def test_yolo_boxes_and_polygons_are_read_however_saved(tmp_path: Path, line: str, encoding: str) -> None:
    assert read_dataset(yolo(tmp_path, line.encode(encoding))).train[0].labels == (COD,)


def test_a_roboflow_export_is_read_despite_its_paths(tmp_path: Path) -> None:
    put(
        tmp_path / "data.yaml",
        "path: /content/x\ntrain: ../train/images\nval: ../valid/images\nnames: {0: no}",
    )
    put(tmp_path / "train/images/a.jpg")
    put(tmp_path / "train/images/._a.jpg")
    put(tmp_path / "train/labels/a.TXT", "0 .5 .5 .5 .25")
    put(tmp_path / "valid/images/b.jpg")
    dataset = read_dataset(tmp_path)
    assert [picture.labels for picture in dataset.train] == [(Label("no", COD.box),)]
    assert [picture.labels for picture in dataset.val] == [()]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2 .5 .5 .5 .25", "class 2 is not among"),
        ("1 320 200 80 40", "not pixels"),
        ("1 0,5 0,5 0,5 0,25", "expected"),
        ("1 .5 .5 nan .25", "expected"),
        ("1 .5 .5 .5", "expected"),
        ("1 .5 .5 0 .25", "no area"),
        ("1 .5 .5 -.5 .25", "no area"),
    ],
)
def test_a_wrong_label_is_named_with_its_line(tmp_path: Path, line: str, cause: str) -> None:
    with pytest.raises(UsageError, match=f"a.txt, line 2: .*{cause}"):
        read_dataset(yolo(tmp_path, f"1 .5 .5 .5 .25\n{line}"))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("train: [", "not valid YAML"),
        ("names: [cod]", 'needs "train"'),
        ("train: images", '"names" must list'),
        ("train: photos\nnames: [cod]", "photos, which does not exist"),
    ],
)
def test_a_wrong_data_file_is_refused(tmp_path: Path, settings: str, cause: str) -> None:
    with pytest.raises(UsageError, match=cause):
        read_dataset(yolo(tmp_path, "", settings))


def test_supervisely_rectangles_polygons_and_masks_give_the_same_box(tmp_path: Path) -> None:
    png = cv2.imencode(".png", np.full((10, 40), 255, np.uint8))[1].tobytes()
    mask = {"origin": [20, 15], "data": base64.b64encode(zlib.compress(png)).decode()}
    shapes: list[dict[str, object]] = [
        {"geometryType": "rectangle", "points": {"exterior": [[20, 15], [59, 24]]}},
        {"geometryType": "polygon", "points": {"exterior": [[20, 20], [40, 15], [59, 24]]}},
        {"geometryType": "bitmap", "bitmap": mask},
        {"geometryType": "point", "points": {"exterior": [[1, 1]]}},
    ]
    assert read_dataset(supervisely(tmp_path, shapes)).train[0].labels == (COD, COD, COD)


def test_a_supervisely_dataset_called_val_is_for_validation(tmp_path: Path) -> None:
    dataset = read_dataset(supervisely(supervisely(tmp_path, []), [], "Val"))
    assert [picture.file.parts[-3] for picture in dataset.train + dataset.val] == ["haul", "Val"]
    assert len(dataset.val) == 1


def test_a_broken_supervisely_annotation_is_named(tmp_path: Path) -> None:
    with pytest.raises(UsageError, match=r"a\.jpg\.json is not a Supervisely annotation: it has no 'points'"):
        read_dataset(supervisely(tmp_path, [{"geometryType": "rectangle"}]))


@pytest.mark.parametrize("val", ["", "val: images"])
def test_no_picture_is_both_learnt_and_measured(tmp_path: Path, val: str) -> None:
    put(tmp_path / "data.yaml", f"train: images\nnames: [cod]\n{val}")
    for index in range(140):
        put(tmp_path / f"images/{index:03}.jpg")
    dataset = read_datasets([tmp_path], None)
    assert (len(dataset.train), len(dataset.val)) == (120, 20)
    assert not set(dataset.train) & set(dataset.val)
