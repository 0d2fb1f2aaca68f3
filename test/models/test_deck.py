"""The default model's recipe: its scenes' truth, its loss, and that the build's head is PyTorch's."""

from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from safetensors.torch import load_file

from training.canvas import Pose
from training.chance import Chance
from training.deck.base import Base
from training.deck.fit import loss_of
from training.deck.head import Head, Prediction
from training.deck.lessons import truth_of
from training.deck.photos import FISH, PERSON, Subject, with_guessed_people
from training.deck.props import rope
from training.deck.stage import Layer, Stage
from training.recipe import ROOT, run_build_step


def bar(kind: int, sure: bool = True) -> Layer:
    whole = Subject(kind, np.array([0, 0, 120, 30], np.float32), sure, np.full((30, 120), 255, np.uint8))
    return Layer(np.full((30, 120, 3), 255, np.uint8), [whole])


def black_stage() -> Stage:
    return Stage(np.zeros((280, 392, 3), np.uint8))


def cover(stage: Stage, left: int) -> None:
    stage.paste(Layer(np.zeros((280, 392, 3), np.uint8)), Pose((0, 0), (left, 0), 1))


@pytest.mark.parametrize("degrees", [0, 30, 90, 200])
def test_a_box_follows_its_pixels(degrees: float) -> None:
    stage = black_stage()
    stage.paste(bar(FISH), Pose((30, 5), (200, 140), 0.8, degrees, stretch=1.2, mirrored=True))
    ys, xs = np.nonzero(stage.image[..., 0] > 64)
    [fish] = stage.subjects()
    assert fish and fish.box == pytest.approx([xs.min(), ys.min(), xs.max() + 1, ys.max() + 1], abs=2)


@pytest.mark.parametrize(
    ("kind", "shown_px", "expected"),
    [(FISH, 80, (True, 220)), (PERSON, 80, (True, 180)), (FISH, 30, (False, 130)), (FISH, 0, None)],
)
def test_what_is_covered_is_boxed_doubted_or_gone(kind: int, shown_px: int, expected: object) -> None:
    stage = black_stage()
    stage.paste(bar(kind), Pose((0, 0), (100, 100), 1))
    cover(stage, 100 + shown_px)
    [seen] = stage.subjects()
    assert (seen and (seen.sure, seen.box[2])) == expected


def test_fish_side_by_side_at_an_angle_own_their_own_patches() -> None:
    stage = black_stage()
    for x in (170, 215):
        stage.paste(bar(FISH), Pose((60, 15), (x, 140), 1, 45))
    owners = truth_of(stage)["owners"]
    assert [owners[10, 12], owners[10, 15]] == [1, 2]


def test_an_alarm_costs_nothing_only_where_its_kind_is_in_doubt() -> None:
    stage = black_stage()
    stage.paste(bar(PERSON, sure=False), Pose((0, 0), (0, 0), 1))
    stage.paste(bar(FISH), Pose((0, 0), (200, 200), 1))
    truth = {key: torch.from_numpy(value)[None].flatten(1, 2) for key, value in truth_of(stage).items()}

    def loss_with(scores: torch.Tensor) -> float:
        torch.manual_seed(0)
        pairs = torch.zeros(1, 560, 2)
        return float(loss_of(Prediction(truth["boxes"], scores, pairs, pairs, pairs, pairs), truth))

    def cost(patch: int, kind: int) -> float:
        quiet = torch.full((1, 560, 2), -9.0)
        scores = quiet.clone()
        scores[0, patch, kind] = 9
        return loss_with(scores) - loss_with(quiet)

    assert cost(0, PERSON) == pytest.approx(0, abs=1e-5)
    assert min(cost(0, FISH), cost(20, PERSON)) > 0.01


def test_the_teacher_adds_people_but_does_not_rename_a_fish() -> None:
    fish = Subject(FISH, np.array([0, 0, 50, 50], np.float32))
    guesses = [(0, 0, 0.5, 0.5, 0.99), (0.6, 0, 1, 1, 0.95), (0.6, 0, 1, 0.95, 0.92), (0, 0.6, 0.2, 1, 0.5)]
    subjects = with_guessed_people([fish], guesses, np.full(4, 100, np.float32))
    assert [(one.kind, one.sure) for one in subjects] == [(FISH, True), (PERSON, True), (PERSON, False)]


@pytest.mark.parametrize(("width", "height"), [(392, 280), (200, 305)])
def test_the_built_model_computes_what_pytorch_does(tmp_path: Path, width: int, height: int) -> None:
    stage = Stage(np.random.default_rng(0).integers(0, 256, (height, width, 3), np.uint8))
    stage.paste(rope(Chance(0)), Pose((0, 0), (0, 0), 1))
    run_build_step("deck-features", tmp_path / "base.onnx")
    head = Head().requires_grad_(False)
    missing, unknown = head.load_state_dict(load_file(ROOT / "models/deck.safetensors"), strict=False)
    assert (missing, unknown) == (["cover.weight", "cover.bias"], [])
    features = torch.from_numpy(Base(tmp_path / "base.onnx").features(stage.image))
    expected = head(features[None].permute(0, 3, 1, 2))

    outputs = onnxruntime.InferenceSession(ROOT / "models/built/deck.onnx").run(
        ["boxes", "scores"], {"image": stage.image[None]}
    )
    boxes, scores = (torch.from_numpy(output[:, : expected.boxes.shape[1]]) for output in outputs)
    torch.testing.assert_close(boxes * torch.tensor([width, height] * 2), expected.boxes, atol=0.5, rtol=0.01)
    # Only the build drops repeats, so each kind's best patch keeps its score and no other gains.
    plain = expected.scores.sigmoid()
    torch.testing.assert_close(scores[..., :2].amax(1), plain.amax(1), atol=1e-4, rtol=0.02)
    assert (scores[..., :2] <= plain * 1.02 + 1e-4).all()
    assert scores[..., :2].sum() < plain.sum()
