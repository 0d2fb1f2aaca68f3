"""The frozen base network, as the agent runs it."""

import os
from pathlib import Path

import torch

from .head import Features
from .pictures import Image

# The library reads this as it loads, and would otherwise report usage to its maker.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import onnxruntime

# bfloat16 is about twice as fast where the processor has it, and far slower where it is emulated.
PRECISION = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32


def open_session(file: Path) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(file, options, providers=["CPUExecutionProvider"])


class BaseNetwork:
    def __init__(self, file: Path) -> None:
        self._session = open_session(file)

    def features(self, image: Image) -> Features:
        """Each map as [rows, columns, channels]."""
        maps = self._session.run(Features._fields, {"image": image[None]})
        return Features(*(torch.from_numpy(one[0]).to(PRECISION) for one in maps))
