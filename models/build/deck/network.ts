// `deck`, the default model: DINOv2 with a box head for people and fish.

import { Weights } from "../../../agent/vision/model/safetensors.ts";
import { type Candidates, type EncodedModel, encodeDetector, joinCandidates } from "../candidates.ts";
import { DataType, Graph, type Port } from "../graph.ts";
import { writeModel } from "../model-files.ts";
import { Layers } from "../quick/layers.ts";
import type { Ssd } from "../quick/network.ts";
import { ssdCandidates } from "../quick/ssd.ts";
import { CACHE, DINOV2, fetchedFile } from "../source.ts";
import { type Arithmetic, eightBit, halfPrecision } from "./arithmetic.ts";
import { baseFeatures } from "./base.ts";
import { embeddingOutputs } from "./embeddings.ts";
import { HEAD_CLASSES, headCandidates } from "./head.ts";

/** 48 patches, at which a 16:9 picture is exactly 27 high. */
const SIDE_PX = 672;
/** A batch is always run whole, so a larger one would waste more when there is only one camera. */
const GPU_BATCH = 2;
const SSD_CLASSES = ["boat", "bird"] as const;
/** models/README.md says how these were chosen. */
const CONFIDENCE = { person: 0.35, fish: 0.2 };

export const DECK_NOTICE = `The model "deck" contains the weights of DINOv2-small (Copyright Meta Platforms, Inc. and affiliates),
under the licence below. They were taken from ${DINOV2.url}.

Deckwatch changed the model: it is converted to ONNX at a lower precision, and has an added head for people
and fish. README.md, in the folder above this one, credits the pictures that the head learnt from. For boats
and birds, "deck" also contains the network of the model "quick", whose notice follows.
`;

interface DeckParts {
  readonly dinov2: Weights;
  readonly head: Weights;
  readonly ssd: Ssd;
}

type Shape = readonly [batch: number, height: number | string, width: number | string];

export async function loadDinov2(): Promise<Weights> {
  return Weights.read(await fetchedFile(DINOV2, CACHE));
}

/** Returns the manifest's path. */
export function writeDeckModel(folder: string, parts: DeckParts): Promise<string> {
  return writeModel(folder, {
    name: "deck",
    ...deckModel(parts, eightBit, [1, "height", "width"]),
    gpuOnnx: deckModel(parts, halfPrecision, [GPU_BATCH, SIDE_PX, SIDE_PX]).onnx,
    sidePx: SIDE_PX,
    labels: HEAD_CLASSES,
    // SSDLite has no class for fish, and often calls one a bird.
    onRequest: SSD_CLASSES,
    confidence: CONFIDENCE,
  });
}

function imageOf(shape: Shape): Port {
  return { name: "image", type: DataType.UINT8, shape: [...shape, 3] };
}

function deckModel(parts: DeckParts, arithmeticOf: (graph: Graph) => Arithmetic, shape: Shape): EncodedModel {
  const [graph, image] = [new Graph(shape[0], shape.every(Number.isInteger)), imageOf(shape)];
  const features = baseFeatures(graph, arithmeticOf(graph), parts.dinov2, image.name);
  const own = headCandidates(graph, features.patches, parts.head);
  const found = joinCandidates(graph, [own, boatsAndBirds(graph, parts.ssd, image.name)]);
  return encodeDetector(graph, image, found, embeddingOutputs(graph, features.tokens, own));
}

/** SSDLite on the picture at half its size, which is about the size that it was trained on. */
function boatsAndBirds(graph: Graph, { model }: Ssd, image: string): Candidates {
  const levels = graph.op("Cast", [image], { to: DataType.FLOAT });
  const planes = graph.op("Transpose", [levels], { perm: [0, 3, 1, 2] });
  const halved = graph.op("AveragePool", [planes], {
    kernel_shape: [2, 2],
    strides: [2, 2],
    pads: [0, 0, 1, 1],
  });
  const found = ssdCandidates(graph, new Layers(model, graph, halved), SSD_CLASSES);
  return { ...found, boxes: graph.op("Mul", [found.boxes, graph.scalar(2)]) };
}

/** The base alone, as it runs on a CPU, giving the features that the head is trained on. */
export function deckFeatureModel(dinov2: Weights): Uint8Array {
  const [graph, image] = [new Graph(), imageOf([1, "height", "width"])];
  const value = baseFeatures(graph, eightBit(graph), dinov2, image.name).patches;
  const shape = [1, "rows", "columns", "channels"];
  return graph.encode(image, [{ name: "features", value, type: DataType.FLOAT, shape }]);
}
