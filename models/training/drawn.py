"""Pictures without fish that photo collections lack: flat drawings, patterns and rough water."""

import cv2
import numpy as np

from .chance import Chance
from .pictures import Floats, Image, as_image


def drawn_background(chance: Chance, width: int, height: int) -> Image:
    field = chance.choice([ramp, ramp, stripes, turbulence, turbulence, turbulence])(chance, width, height)
    dark, light = chance.colour(), chance.colour()
    if chance.happens(0.4):
        light = (chance.uniform(200, 255),) * 3
    elif chance.happens(0.25):
        light = dark
    palette = np.linspace(dark, light, 256).astype(np.uint8)[:, None]
    levels = cv2.normalize(field, field, 0, 255, cv2.NORM_MINMAX).astype(np.uint8)
    image = as_image(cv2.applyColorMap(levels, palette))
    for _ in range(chance.choice([0, 0, 2, 5, 12])):
        draw_shape(chance, image)
    return image


def ramp(chance: Chance, width: int, height: int) -> Floats:
    angle = chance.choice([0, np.pi / 2, chance.uniform(0, np.pi)])
    along = np.add.outer(np.arange(height) * np.sin(angle), np.arange(width) * np.cos(angle))
    return np.asarray(along, np.float32)


def stripes(chance: Chance, width: int, height: int) -> Floats:
    """Planks, gratings and nets."""
    period_px, duty = chance.scale(5, 70), chance.uniform(0.05, 0.5)
    layers = [ramp(chance, width, height) / period_px % 1 < duty for _ in range(chance.randint(1, 2))]
    return np.asarray(np.any(layers, axis=0), np.float32)


def turbulence(chance: Chance, width: int, height: int) -> Floats:
    """Swell, foam, cloud and stains: noise at several scales, drawn out sideways."""
    field = np.zeros((height, width), np.float32)
    stretch, roughness, ridged = chance.scale(1, 6), chance.uniform(0.45, 0.85), chance.happens(0.4)
    for octave in range(6):
        cells = (round(2**octave * 2 * stretch**0.5), max(2, round(2**octave * 3 / stretch**0.5)))
        noise = chance.arrays.standard_normal(cells, np.float32)
        layer = cv2.resize(noise, (width, height), interpolation=cv2.INTER_CUBIC)
        field += roughness**octave * (-np.abs(layer) if ridged else layer)
    return np.asarray(np.clip(field, field.mean(), None) if chance.happens(0.4) else field, np.float32)


def blot(chance: Chance, width: int, height: int) -> Image:
    """A mask with a ragged edge."""
    noise = turbulence(chance, width, height)
    radii = np.hypot(np.linspace(-1, 1, height)[:, None], np.linspace(-1, 1, width))
    depth = 0.75 - radii + (noise - noise.mean()) / (noise.std() + 1e-6) * chance.uniform(0.05, 0.3)
    return as_image(np.clip(depth * chance.scale(2, 20), 0, 1) * 255)


def draw_shape(chance: Chance, image: Image) -> None:
    height, width = image.shape[:2]
    x, y = chance.randrange(width), chance.randrange(height)
    across, down = (round(chance.scale(4, 90)) for _ in range(2))
    colour, thickness = chance.colour(), chance.choice([cv2.FILLED, cv2.FILLED, cv2.FILLED, 2])
    match chance.choice(["ellipse", "box", "line", "polygon", "text"]):
        case "ellipse":
            angle = chance.choice([0, chance.uniform(0, 180)])
            cv2.ellipse(image, (x, y), (across, down), angle, 0, 360, colour, thickness, cv2.LINE_AA)
        case "box":
            cv2.rectangle(image, (x - across, y - down), (x + across, y + down), colour, thickness)
        case "line":
            end = (chance.randrange(width), chance.randrange(height))
            cv2.line(image, (x, y), end, colour, round(chance.scale(1, 16)), cv2.LINE_AA)
        case "polygon":
            points = chance.arrays.uniform(-1, 1, (chance.randint(3, 6), 2)) * (across, down) + (x, y)
            cv2.fillConvexPoly(image, cv2.convexHull(points.astype(np.int32)), colour, cv2.LINE_AA)
        case _:
            text = "".join(chance.choices("0123456789:-/ CAMDEK", k=chance.randint(2, 16)))
            cv2.putText(image, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, chance.scale(0.3, 1.5), colour)
