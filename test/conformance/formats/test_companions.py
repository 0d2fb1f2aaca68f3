import csv
import json
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import pytest
import supervisely as sly
from conftest import node
from samples import HOSTILE, Event, export, stored
from supervisely.convert.volume.nii.nii_volume_converter import NiiConverter

HEADER = "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 1\nHEIGHT 1\nPOINTS 1\nDATA ascii\n"
GEOMETRY = {
    "position": {"x": 0.5, "y": 0.25, "z": 0},
    "dimensions": {"x": 1, "y": 0.3, "z": 0.2},
    "rotation": {"x": 0, "y": 0, "z": 1.5},
}
CUBOIDS = {
    "objects": [{"key": "a", "classTitle": "tuna"}],
    "figures": [{"objectKey": "a", "geometryType": "cuboid_3d", "geometry": GEOMETRY}],
}


def test_a_point_cloud_project_has_tags_cuboids_and_photo_context(
    scanned: list[Event], tmp_path: Path
) -> None:
    def cloud(number: int) -> dict[str, Any]:
        cuboids = {**stored(tmp_path, json.dumps(CUBOIDS).encode()), "name": "14.40.pcd.json"}
        facts = {"name": f"{number}/14.40.pcd", "kind": "pointcloud", "time": scanned[0]["start"]}
        return {**stored(tmp_path, f"{HEADER}0 0 {number}\n".encode()), **facts, "annotations": [cuboids]}

    catch = {"kind": "catch", "label": "fish", "species": {"label": HOSTILE, "score": 0.9}}
    events = [
        {**scanned[0], "companions": [cloud(1), cloud(2)]},
        {**scanned[0], **catch, "id": "c", "companions": [cloud(2)]},
    ]
    project = sly.PointcloudProject(
        str(export("supervisely-pointclouds", tmp_path / "out", events)), sly.OpenMode.READ
    )
    items = [(dataset, name) for dataset in project for name in sorted(dataset)]
    found = {}
    for dataset, name in items:
        annotation = dataset.get_ann(name, project.meta)
        [figure] = annotation.figures
        assert figure.parent_object.obj_class.name == "tuna"
        assert {part: figure.geometry.to_json()[part] for part in GEOMETRY} == GEOMETRY
        [(picture, facts)] = dataset.get_related_images(name)
        assert Path(picture).read_bytes() == Path(scanned[0]["still"]["path"]).read_bytes()
        assert facts["name"] == Path(picture).name
        tags = {tag.name: tag.value for tag in annotation.tags}
        found[Path(dataset.get_item_path(name)).read_text()[-2]] = (tags["event"], tags.get("species"))
    assert found == {"1": ("person", None), "2": ("fish", HOSTILE)}


@pytest.mark.parametrize("version", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_volumes_that_nibabel_wrote_are_scanned_and_exported_with_their_masks(
    scanned: list[Event], tmp_path: Path, version: Any
) -> None:
    source, state, out = tmp_path / "source", tmp_path / "state", tmp_path / "out"
    (source / "record-x-1743000005").mkdir(parents=True)
    (source / "deck-x-1743000000.mp4").write_bytes(Path(scanned[0]["source"]).read_bytes())
    voxels = np.random.default_rng(0).random((6, 5, 4), np.float32)
    mask = np.zeros((6, 5, 4), np.uint8)
    mask[1:3, 1:3, 1], mask[4, 4, 3] = 1, 2
    nibabel.save(version(voxels, np.eye(4)), source / "record-x-1743000005.nii.gz")
    nibabel.save(version(mask, np.eye(4)), source / "record-x-1743000005" / "corvina.nii")
    node("dist/agent/cli/main.js", "scan", source, "--state", state)
    node("dist/agent/cli/main.js", "export", "nifti", out, "--state", state)

    [row] = csv.DictReader((out / "volumes.csv").read_text().splitlines())
    assert (row["label"], row["time"]) == ("person", "2025-03-26T14:40:05.000Z")
    assert np.array_equal(version.from_filename(out / row["file"]).get_fdata(), voxels)
    if version is nibabel.Nifti2Image:
        # The SDK reads only the first version.
        return
    converter = NiiConverter(str(out), None, False, {})
    assert converter.validate_format()
    [item] = converter.get_items()
    assert Path(item.path) == out / row["file"]
    figures = converter.to_supervisely(item, sly.ProjectMeta(), {}, {}).spatial_figures
    assert [(one.parent_object.obj_class.name, one.geometry.data.sum()) for one in figures] == [
        ("Corvina", 4),
        ("Corvina", 1),
    ]
