"""DINOv2, as the agent runs it on a processor."""

from pathlib import Path

from ..base import open_session
from ..pictures import Floats, Image

PATCH_PX = 14
CHANNELS = 3 * 384
"""Three blocks' tokens, side by side. The last block's come last."""


class Base:
    def __init__(self, file: Path) -> None:
        self._session = open_session(file)

    def features(self, image: Image) -> Floats:
        """[rows, columns, channels]"""
        maps: Floats = self._session.run(None, {"image": image[None]})[0][0]
        return maps
