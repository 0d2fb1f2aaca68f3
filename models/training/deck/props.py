"""What is pasted into scenes: people and fish dressed as on a deck, and the gear that lies around them."""

import cv2
import numpy as np

from ..camera import relight
from ..chance import Chance
from ..drawn import blot, turbulence
from ..pictures import Floats, Image, as_image, shrink_to
from .photos import Photo, Subject
from .stage import Layer

OILSKINS = [(240, 200, 30), (245, 110, 25), (235, 80, 30), (25, 28, 32), (30, 70, 50), (35, 70, 150)]
GEAR_COLOURS = [*OILSKINS, (230, 230, 225), (150, 155, 160), (190, 195, 200), (90, 95, 100), (70, 150, 210)]


def cut_out(photo: Photo, subject: Subject) -> Layer:
    left, top, right, bottom = subject.box.round().astype(int)
    image = shrink_to(photo.image()[top:bottom, left:right], 320)
    whole = Subject(subject.kind, np.array([0, 0, *image.shape[1::-1]], np.float32), mask=subject.mask)
    return Layer(image, [whole], edge_of(np.asarray(subject.mask), image))


def edge_of(mask: Image, image: Image) -> Image:
    """A smooth edge, drawn slightly inwards so that it leaves no halo of the old background."""
    smooth = cv2.resize(cv2.GaussianBlur(mask, (5, 5), 1), image.shape[1::-1])
    return as_image(cv2.addWeighted(smooth, 2, smooth, 0, -255))


def grey_of(image: Image) -> Floats:
    return np.asarray(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)[..., None] / np.float32(255), np.float32)


def dyed(chance: Chance, image: Image, colour: tuple[int, int, int]) -> Image:
    """The picture's folds and shading, in one colour."""
    grey = grey_of(image)
    shading = np.clip(0.8 + (grey - grey.mean()) / (grey.std() + 0.03) * chance.uniform(0.12, 0.3), 0.15, 1.5)
    sheen = np.clip(shading - 1, 0, None) * chance.uniform(40, 200)
    return as_image(np.clip(shading * colour + sheen, 0, 255))


def in_oilskins(chance: Chance, image: Image) -> Image:
    """Dyes a standing person from the neck or the chest down, or hood and all."""
    depth = np.linspace(0, 1, len(image))[:, None, None]
    for start in (chance.choice([-1, 0.16, 0.16]), chance.choice([0.35, 0.5, 2])):
        share = np.clip((depth - start) * 25, 0, 1)
        image = as_image(image * (1 - share) + dyed(chance, image, chance.choice(OILSKINS)) * share)
    return image


def as_landed(chance: Chance, image: Image) -> Image:
    """Photos show bright freshwater fish. Those on a deck are dark, silver or belly up, and wet."""
    grey = grey_of(image)
    match chance.choice(["as it is", "as it is", "relit", "dull", "dark", "pale"]):
        case "relit":
            return relight(chance, image)
        case "dull":
            tint = np.exp(chance.arrays.normal(0, 0.07, 3)) * chance.uniform(0.6, 1.1)
            return as_image(np.clip((image * 0.25 + grey * 191) * tint, 0, 255))
        case "dark":
            tint = np.array([0.85, 0.95, 1.1]) * chance.uniform(130, 260)
            return as_image(np.clip(grey ** chance.uniform(1.4, 2.6) * tint + 12, 0, 255))
        case "pale":
            return as_image(np.clip(image * 0.2 + grey**0.55 * chance.uniform(170, 220), 0, 255))
    return image


def wet(chance: Chance, image: Image) -> Image:
    """Adds glints."""
    field = turbulence(chance, image.shape[1], image.shape[0])
    level = np.quantile(field[::4, ::4], chance.uniform(0.88, 0.98))
    glints = np.clip((field - level) / (field.std() + 1e-6) * 2, 0, chance.uniform(0.4, 0.9))[..., None]
    return as_image(image + (255 - image) * glints)


def behind_something(chance: Chance, layer: Layer) -> Layer:
    """Leaves out a band, so that whatever the scene has there seems to lie in front."""
    alpha = np.array(layer.alpha)
    rows, columns = alpha.shape
    middle = (columns * chance.uniform(0.1, 0.9), rows * chance.uniform(0.1, 0.9))
    size = (max(rows, columns) * chance.uniform(0.06, 0.3), max(rows, columns) * 2)
    across = chance.gauss(0 if columns > rows else 90, 20)
    cv2.fillConvexPoly(alpha, cv2.boxPoints((middle, size, across)).astype(np.int32), 0)
    return Layer(layer.image, layer.subjects, alpha)


def gear(chance: Chance, texture: Image) -> Layer:
    """A float, fender, tub, crate, puddle or fitting, plain and shaded or filled from `texture`."""
    width, height = 128, chance.randint(26, 128)
    alpha = np.zeros((height, width), np.uint8)
    match chance.choice(["oval", "oval", "box", "pill", "blot", "polygon"]):
        case "oval":
            cv2.ellipse(alpha, ((width / 2, height / 2), (width - 3, height - 3), 0), 255, cv2.FILLED)
        case "box":
            alpha[1:-1, 1:-1] = 255
        case "pill":
            radius = min(height, 50) // 2 - 1
            cv2.line(alpha, (radius + 1, height // 2), (width - radius - 2, height // 2), 255, 2 * radius)
        case "blot":
            alpha = blot(chance, width, height)
        case _:
            points = chance.arrays.uniform(0, 1, (chance.randint(4, 8), 2)) * (width, height)
            cv2.fillConvexPoly(alpha, cv2.convexHull(points.astype(np.int32)), 255)
    image = as_image(cv2.resize(texture, (width, height), interpolation=cv2.INTER_AREA))
    if chance.happens(0.5):
        depth = cv2.distanceTransform((alpha > 127).view(np.uint8), cv2.DIST_L2, 3)
        roundness = (depth / (depth.max() + 1e-6))[..., None] ** chance.uniform(0.25, 0.7)
        shading = 1.1 - 0.6 * roundness if chance.happens(0.25) else 0.45 + 0.65 * roundness
        grain = 1 + (grey_of(image) - 0.5) * chance.uniform(0, 0.8)
        image = as_image(np.clip(shading * grain * chance.choice(GEAR_COLOURS), 0, 255))
    return Layer(image, alpha=alpha)


def rope(chance: Chance) -> Layer:
    """A rope, hose, pole or rail."""
    side = 256
    knots = chance.arrays.uniform(8, side - 8, (chance.choice([2, 3, 4, 7]), 2))
    along = np.linspace(0, 1, len(knots))
    steps = np.linspace(0, 1, 60)
    curve = [np.polyval(np.polyfit(along, axis, len(knots) - 1), steps) for axis in knots.T]
    points = [np.stack(curve, 1).round().astype(np.int32)]
    colour, thickness = np.array(chance.choice(GEAR_COLOURS)), round(chance.scale(2, 11))
    image, alpha = np.full((side, side, 3), colour * 0.6, np.uint8), np.zeros((side, side), np.uint8)
    cv2.polylines(alpha, points, False, 255, thickness, cv2.LINE_AA)
    cv2.polylines(image, points, False, colour.tolist(), max(1, thickness // 2), cv2.LINE_AA)
    return Layer(image, alpha=alpha)
