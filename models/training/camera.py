"""What weather, night and a cheap recorder do to a picture."""

import cv2
import numpy as np

from .chance import Chance
from .pictures import Image, as_image


def relight(chance: Chance, image: Image) -> Image:
    """Changes exposure, contrast, white balance and saturation."""
    levels = np.linspace(0, 1, 256)[:, None] ** chance.scale(0.65, 1.5)
    haze = chance.uniform(0, 0.5) if chance.happens(0.25) else 0
    gains = chance.scale(0.65, 1.25) * np.exp(chance.arrays.normal(0, chance.choice([0.03, 0.06, 0.2]), 3))
    table = np.clip((levels * (1 - haze) + haze / 2) * gains * 255, 0, 255).astype(np.uint8)
    saturation = chance.uniform(0.4, 1.3)
    mix = np.eye(3) * saturation + (1 - saturation) / 3
    return as_image(cv2.LUT(cv2.transform(image, mix), table[:, None]))


def degrade(chance: Chance, image: Image) -> Image:
    if chance.happens(0.7):
        image = relight(chance, image)
    if chance.happens(0.12):
        # Infrared lamps give a grey picture at night.
        image = as_image(cv2.cvtColor(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB))
    if chance.happens(0.15):
        image = as_image(cv2.GaussianBlur(image, (5, 5), chance.uniform(0.5, 1.4)))
    elif chance.happens(0.1):
        image = smear(chance, image)
    if chance.happens(0.12):
        noise = chance.arrays.standard_normal((*image.shape[:2], 1), np.float32) * chance.uniform(2, 9)
        image = np.clip(image + noise, 0, 255).astype(np.uint8)
    if chance.happens(0.3):
        _, jpeg = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, chance.randint(25, 85)])
        image = as_image(np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR)))
    return image


def smear(chance: Chance, image: Image) -> Image:
    """Motion blur."""
    x, y = chance.randint(0, 6), chance.randint(0, 6)
    streak = cv2.line(np.zeros((7, 7), np.float32), (x, y), (6 - x, 6 - y), 1)
    return as_image(cv2.filter2D(image, -1, streak / streak.sum()))
