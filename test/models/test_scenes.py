import numpy as np
import pytest

from training.canvas import UNSURE, Canvas, Layer, Pose
from training.samples import Thing

WHITE_BAR = Layer(
    np.full((20, 80, 3), 255, np.uint8),
    [Thing(0, np.array([[0, 0], [80, 0], [80, 20], [0, 20]], np.float32))],
)


def black_canvas() -> Canvas:
    return Canvas(np.zeros((200, 300, 3), np.uint8))


@pytest.mark.parametrize("degrees", [0, 30, 90, 200])
@pytest.mark.parametrize("scale", [0.25, 1.5])
def test_a_box_follows_its_pixels(degrees: float, scale: float) -> None:
    canvas = black_canvas()
    canvas.paste(WHITE_BAR, Pose((30, 5), (150, 100), scale, degrees, stretch=1.2, mirrored=True))
    ys, xs = np.nonzero(canvas.image[..., 0] > 64)
    assert canvas.boxes[0] == pytest.approx([xs.min(), ys.min(), xs.max() + 1, ys.max() + 1], abs=2)


def test_a_thing_mostly_outside_is_taught_neither_way() -> None:
    canvas = black_canvas()
    canvas.paste(WHITE_BAR, Pose((0, 0), (280, 50), 1))
    assert canvas.classes == [UNSURE]


def test_nothing_is_pasted_over_a_labelled_thing() -> None:
    canvas = black_canvas()
    canvas.paste(WHITE_BAR, Pose((0, 0), (100, 50), 1))
    canvas.paste(Layer(np.zeros((40, 100, 3), np.uint8)), Pose((0, 0), (90, 40), 1))
    assert canvas.image[60, 140, 0] == 255
