"""Real Ultralytics exports, from its architectures and seeded weights, so that nothing is downloaded."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from ultralytics import RTDETR, YOLO
from ultralytics.nn.tasks import yaml_model_load
from ultralytics.utils import ASSETS, YAML

SIZE = 320
NAMES = {0: "yellowfin", 1: "Bigelow's ray", 2: 'thon "rouge", é'}


def picture(folder: Path, width: int, height: int, name: str = "bus.jpg") -> Path:
    """One of Ultralytics' sample photographs as a PNG, which every decoder reads alike."""
    file = folder / f"{Path(name).stem}-{width}x{height}.png"
    photograph = cv2.imread(str(ASSETS / name))
    assert photograph is not None
    cv2.imwrite(str(file), cv2.resize(photograph, (width, height), interpolation=cv2.INTER_AREA))
    return file


def family_of(architecture: str) -> Any:
    return RTDETR if "rtdetr" in architecture else YOLO


def export(folder: Path, architecture: str, **options: object) -> Path:
    torch.manual_seed(1)
    description = folder / f"{architecture}.yaml"
    YAML.save(description, {**yaml_model_load(description.name), "nc": len(NAMES)})
    model = family_of(architecture)(str(description))
    model.model.names = NAMES
    enliven(model.model, folder)
    # Under the name of a published model, Ultralytics would look for that one.
    weights = folder / "seeded.pt"
    model.save(weights)
    trained = family_of(architecture)(str(weights))
    return Path(trained.export(**{"format": "onnx", "imgsz": SIZE, "simplify": False, **options}))


def enliven(network: torch.nn.Module, folder: Path) -> None:
    """Untrained, a network gives every box one tiny score. This makes its outputs depend on the picture."""
    head = network.get_submodule("model")[-1]  # type: ignore[index]
    for name, layer in head.named_modules():
        if isinstance(layer, torch.nn.Conv2d | torch.nn.Linear) and layer.bias is not None:
            # Ultralytics' heads give scores from cv3, and from cv2 distances, which must be positive.
            gives_scores = "cv3" in name or "score" in name
            torch.nn.init.normal_(layer.weight, std=layer.weight[0].numel() ** -0.5)
            # Centred, so that the constant part of its inputs does not pick one class everywhere.
            layer.weight.data -= layer.weight.data.mean(dim=1, keepdim=True)
            torch.nn.init.constant_(layer.bias, -2.0 if gives_scores else 4.0 if "cv2" in name else 0.5)

    files = [picture(folder, SIZE, SIZE, name) for name in ("bus.jpg", "zidane.jpg")]
    pixels = np.stack([np.asarray(cv2.imread(str(file)))[..., ::-1] for file in files])
    # Unless it has seen padding, that saturates its scores.
    padded = pixels.copy()
    padded[0, :64], padded[0, -64:], padded[1, :, :40], padded[1, :, -40:] = 114, 114, 114, 114
    network.eval()
    for layer in network.modules():
        if isinstance(layer, torch.nn.BatchNorm2d):
            # These keep each activation near to linear, so that neither outliers nor rounding errors grow.
            torch.nn.init.constant_(layer.weight, 0.5)
            torch.nn.init.constant_(layer.bias, 2.0)
            layer.momentum = 1.0
            layer.train()
    with torch.no_grad():
        network(torch.from_numpy(np.concatenate([pixels, padded])).permute(0, 3, 1, 2) / 255)
    network.eval()
