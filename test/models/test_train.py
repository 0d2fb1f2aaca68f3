"""scripts/train from end to end, on a small drawn dataset of two species."""

import json
import random
import subprocess
from pathlib import Path

import cv2
import numpy as np
import onnxruntime
import pytest
import torch
import yaml
from safetensors.torch import load_file

from training.head import Features, Head
from training.recipe import ROOT, run_build_step

SPECIES = {"redfish": (40, 40, 220), "bluefish": (220, 90, 30)}


def draw_dataset(folder: Path) -> Path:
    chance = random.Random(0)
    for part in ("images", "labels"):
        (folder / part).mkdir()
    (folder / "data.yaml").write_text(yaml.safe_dump({"train": "images", "names": list(SPECIES)}))
    for index in range(63):
        image = np.full((180, 320, 3), chance.randint(90, 200), np.uint8)
        if (number := index % 3) < len(SPECIES):
            x, y, colour = chance.randint(80, 240), chance.randint(40, 140), list(SPECIES.values())[number]
            cv2.ellipse(image, (x - 10, y), (50, 22), 0, 0, 360, colour, cv2.FILLED)
            cv2.fillPoly(image, [np.array([[x + 30, y], [x + 60, y - 22], [x + 60, y + 22]])], colour)
            cv2.circle(image, (x - 42, y - 5), 4, (255, 255, 255), cv2.FILLED)
            (folder / f"labels/{index:02}.txt").write_text(f"{number} {x / 320} {y / 180} 0.375 0.25")
        cv2.imwrite(str(folder / f"images/{index:02}.png"), image)
    return folder


def train(*arguments: str | Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run([ROOT / "scripts/train", *arguments], capture_output=True, text=True)


@pytest.fixture(scope="module")
def trained(tmp_path_factory: pytest.TempPathFactory) -> Path:
    out = tmp_path_factory.mktemp("model")
    result = train(draw_dataset(tmp_path_factory.mktemp("dataset")), "--out", out, "--steps", "60")
    assert result.returncode == 0, result.stderr
    return out


def test_the_agent_finds_and_tells_apart_the_new_species(trained: Path) -> None:
    figures = json.loads((trained / "catch.figures.json").read_text())
    assert figures["meanAp50"] > 0.8
    assert (figures["emptyPictures"], figures["emptyPicturesFiring"]) == (3, 0)


def test_the_manifest_adds_the_species_with_their_thresholds(trained: Path) -> None:
    manifest = yaml.safe_load((trained / "catch.yaml").read_text())
    assert manifest["classes"] == ["person", "boat", "bird", "bluefish", "redfish"]
    assert manifest["labels"] == ["person", "bluefish", "redfish"]
    for row in json.loads((trained / "catch.figures.json").read_text())["classes"]:
        assert manifest["confidence"][row["label"]] == row["threshold"]


@pytest.mark.parametrize(("width", "height"), [(300, 169), (225, 300)])
def test_the_graft_computes_what_pytorch_does(trained: Path, tmp_path: Path, width: int, height: int) -> None:
    def run(model: Path) -> list[torch.Tensor]:
        image = np.random.default_rng(0).integers(0, 256, (1, height, width, 3), np.uint8)
        return list(map(torch.from_numpy, onnxruntime.InferenceSession(model).run(None, {"image": image})))

    run_build_step("features", tmp_path / "features.onnx")
    head = Head(len(SPECIES)).requires_grad_(False)
    head.load_state_dict(load_file(trained / "catch.safetensors"))
    features = Features(*(maps.permute(0, 3, 1, 2) for maps in run(tmp_path / "features.onnx")))
    expected, species = head(features), head.species_logits(features)
    assert species is not None

    boxes, scores = (output[:, -len(expected.centres) :] for output in run(trained / "catch.onnx"))
    expected_scores = expected.presence.sigmoid()[..., None] * species.softmax(-1)
    torch.testing.assert_close(boxes * torch.tensor([width, height] * 2), expected.boxes, atol=0.05, rtol=0)
    torch.testing.assert_close(scores[..., 3:], expected_scores, atol=1e-6, rtol=1e-3)


def test_a_damaged_picture_stops_the_run_before_any_training(tmp_path: Path) -> None:
    damaged = draw_dataset(tmp_path) / "images/03.png"
    damaged.write_bytes(b"not a picture")
    result = train(tmp_path, "--out", tmp_path / "model")
    assert result.returncode == 2
    assert result.stderr == f"{damaged} is not a readable picture. Replace or remove it.\n"
