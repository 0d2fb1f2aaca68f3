"""What sun, floodlights, spray and infrared do to a deck camera's picture."""

import cv2
import numpy as np

from ..camera import degrade
from ..chance import Chance
from ..drawn import turbulence
from ..pictures import Floats, Image, as_image
from .props import grey_of


def weathered(chance: Chance, image: Image) -> Image:
    for probability, effect in [
        (0.25, hard_shadows),
        (0.2, glare),
        (0.2, haze),
        (0.15, drops),
        (0.1, infrared),
    ]:
        if chance.happens(probability):
            image = effect(chance, image)
    if chance.happens(0.3):
        # A cheap lens and a low bit rate hold less detail than the picture has pixels.
        share = chance.uniform(0.45, 0.8)
        small = cv2.resize(image, None, fx=share, fy=share, interpolation=cv2.INTER_AREA)
        image = as_image(cv2.resize(degrade(chance, as_image(small)), image.shape[1::-1]))
        return image
    return degrade(chance, image) if chance.happens(0.85) else image


def spot(chance: Chance, image: Image, radius_px: float) -> Floats:
    """1 at some place, fading to 0 around it."""
    down, across = (
        np.exp(-(((np.arange(side) - chance.uniform(0, side)) / radius_px / chance.scale(0.7, 1.4)) ** 2))
        for side in image.shape[:2]
    )
    return np.outer(down, across).astype(np.float32)[..., None]


def hard_shadows(chance: Chance, image: Image) -> Image:
    shade = np.zeros(image.shape[:2], np.float32)
    for _ in range(chance.randint(1, 3)):
        points = (chance.arrays.uniform(-0.3, 1.3, (4, 2)) * image.shape[1::-1]).astype(np.int32)
        cv2.fillPoly(shade, [points], 1)
    soft = cv2.GaussianBlur(shade, (0, 0), chance.scale(0.7, 4))[..., None]
    return as_image(np.clip(image * (chance.uniform(1, 1.3) - soft * chance.uniform(0.4, 0.75)), 0, 255))


def glare(chance: Chance, image: Image) -> Image:
    return as_image(
        np.clip(image + spot(chance, image, chance.scale(20, 140)) * chance.uniform(80, 230), 0, 255)
    )


def haze(chance: Chance, image: Image) -> Image:
    """Salt on the lens: patchy, pale and soft."""
    field = cv2.resize(turbulence(chance, 16, 12), image.shape[1::-1], interpolation=cv2.INTER_CUBIC)
    share = ((field - field.min()) / (np.ptp(field) + 1e-6))[..., None] * chance.uniform(0.4, 0.9)
    veil = cv2.GaussianBlur(image, (0, 0), 2.5) * np.float32(0.5) + chance.uniform(60, 115)
    return as_image(image * (1 - share) + veil * share)


def drops(chance: Chance, image: Image) -> Image:
    """Each drop on the lens smears what is behind it, and may catch the light."""
    share = np.zeros(image.shape[:2], np.float32)
    for _ in range(chance.randint(3, 18)):
        middle = (chance.uniform(0, image.shape[1]), chance.uniform(0, image.shape[0]))
        size_px = chance.scale(6, 45)
        cv2.ellipse(share, (middle, (size_px, size_px * chance.scale(1, 2.5)), chance.gauss(0, 20)), 1, -1)
    soft = cv2.GaussianBlur(share, (0, 0), 2)[..., None] * chance.uniform(0.6, 1)
    smeared = np.clip(cv2.blur(image, (15, 15)) + np.float32(chance.uniform(-15, 60)), 0, 255)
    return as_image(image * (1 - soft) + smeared * soft)


def infrared(chance: Chance, image: Image) -> Image:
    """Grey, with dyed cloth turned pale, and lit by a lamp that does not reach the corners."""
    brightest = image.max(axis=2, keepdims=True) / np.float32(255)
    lamp = 0.4 + spot(chance, image, max(image.shape) * 0.6) * chance.uniform(0.5, 0.9)
    grey = (grey_of(image) + brightest) ** chance.uniform(0.7, 1.1) * lamp * 128
    return as_image(np.clip(grey, 0, 255).repeat(3, axis=2))
