"""Runs one ONNX model for the agent: `python_worker.py MODEL PROVIDER...`. See wire.ts for what it speaks.

It stands in for node-worker.ts where only Python has a GPU build of ONNX Runtime, as on a Jetson.
It needs only onnxruntime and numpy, and keeps to the Python 3.8 of JetPack 5.
"""

from __future__ import annotations

import hashlib
import json
import os
import struct
import sys
from pathlib import Path
from typing import Any, BinaryIO

WIRE_FD = 3
PROVIDERS = {
    # TensorRT leaves the operators that it lacks to CUDA.
    "tensorrt": ["TensorrtExecutionProvider", "CUDAExecutionProvider"],
    "cuda": ["CUDAExecutionProvider"],
    "cpu": ["CPUExecutionProvider"],
}
TYPE_NAMES = {"float": "float32", "double": "float64"}
WIRE_TYPES = {"float32", "float64", "float16", "uint8", "int32", "int64"}

# The library reads this as it loads, and would otherwise report to its maker.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import numpy as np  # noqa: E402
import onnxruntime as ort  # noqa: E402


def send(wire: BinaryIO, tensors: dict[str, Any], **fields: object) -> None:
    for name, array in tensors.items():
        if array.dtype.name not in WIRE_TYPES:
            raise TypeError(f'its output "{name}" has the unsupported type {array.dtype.name}')
    listed = [{"name": name, "type": a.dtype.name, "shape": a.shape} for name, a in tensors.items()]
    header = json.dumps({"tensors": listed, **fields}).encode()
    wire.write(struct.pack("<I", len(header)) + header)
    for array in tensors.values():
        wire.write(np.ascontiguousarray(array).reshape(-1).data)
    wire.flush()


def take(wire: BinaryIO, count: int) -> bytes:
    data = wire.read(count)
    if len(data) < count:
        sys.exit(0)
    return data


def receive(wire: BinaryIO) -> dict[str, Any]:
    (length,) = struct.unpack("<I", take(wire, 4))
    tensors = {}
    for tensor in json.loads(take(wire, length))["tensors"]:
        dtype, shape = np.dtype(tensor["type"]), tensor["shape"]
        data = take(wire, int(np.prod(shape)) * dtype.itemsize)
        tensors[tensor["name"]] = np.frombuffer(data, dtype).reshape(shape)
    return tensors


def engine_cache(model: str) -> dict[str, str]:
    """TensorRT's options for keeping what it compiles. A folder per hash makes new weights recompile."""
    home = os.environ.get("CACHE_DIRECTORY") or Path.home() / ".cache/deckwatch"
    folder = Path(home, "tensorrt", hashlib.sha256(Path(model).read_bytes()).hexdigest())
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return {}
    return {"trt_engine_cache_enable": "True", "trt_engine_cache_path": str(folder)}


def precision() -> dict[str, str]:
    """TensorRT's options for float16. The library ignores its own variable once it is given any options."""
    if os.environ.get("ORT_TENSORRT_FP16_ENABLE") != "1":
        return {}
    return {"trt_fp16_enable": "True", "trt_layer_norm_fp32_fallback": "True"}


def open_session(model: str, provider: str) -> Any:
    names = PROVIDERS[provider]
    if names[0] not in ort.get_available_providers():
        raise RuntimeError(f"this onnxruntime was built without {provider}")
    options = ort.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    settings = [
        {**engine_cache(model), **precision()} if name.startswith("Tensorrt") else {} for name in names
    ]
    session = ort.InferenceSession(model, options, providers=names, provider_options=settings)
    # The library falls back to a slower provider without a word, both as it loads and as it runs.
    session.disable_fallback()
    if session.get_providers()[0] != names[0]:
        raise RuntimeError(f"{provider} did not start")
    return session


def load(model: str, providers: list[str]) -> tuple[Any, str]:
    """A session on the first of the providers that takes the model."""
    try:
        return open_session(model, providers[0]), providers[0]
    except Exception:
        if len(providers) == 1:
            raise
        return load(model, providers[1:])


def describe(value: Any) -> dict[str, object]:
    element = value.type[len("tensor(") : -1]
    shape = [side if isinstance(side, int) else None for side in value.shape]
    return {"name": value.name, "type": TYPE_NAMES.get(element, element), "shape": shape}


def main() -> None:
    with open(WIRE_FD, "rb", closefd=False) as requests, open(WIRE_FD, "wb", closefd=False) as answers:
        try:
            session, provider = load(sys.argv[1], sys.argv[2:])
            inputs = [describe(value) for value in session.get_inputs()]
            send(answers, {}, ready={"provider": provider, "inputs": inputs})
            names = [value.name for value in session.get_outputs()]
            while True:
                outputs = session.run(names, receive(requests))
                send(answers, {name: outputs[place] for place, name in enumerate(names)})
        except Exception as error:
            send(answers, {}, error=str(error))


if __name__ == "__main__":
    main()
