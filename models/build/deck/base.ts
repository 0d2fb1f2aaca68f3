// DINOv2-small, a vision transformer, laid out in ONNX from its published weights.

import type { Weights } from "../../../agent/vision/model/safetensors.ts";
import { DataType, type Graph } from "../graph.ts";
import type { Arithmetic, Dense } from "./arithmetic.ts";

export const PATCH_PX = 14;
const CHANNELS = 384;
/**
 * The taps: the blocks whose outputs a head reads, counted from 1. The first keeps more of shape, the last
 * more of meaning.
 */
const TAPS = [6, 9, 12];

const BLOCKS = 12;
const HEADS = { count: 6, width: 64 };
/** The side of the grid of position embeddings, in patches. */
const TRAINED_SIDE = 37;
const IMAGENET = { mean: [0.485, 0.456, 0.406], std: [0.229, 0.224, 0.225] };

interface BaseFeatures {
  /** The taps' patch tokens, each normalised, side by side: float [pictures, rows, columns, channels]. */
  patches: string;
  /** What DINOv2 itself gives out, the class token first: float [pictures, 1 + patches, channels]. */
  tokens: string;
}

export function baseFeatures(
  graph: Graph,
  arithmetic: Arithmetic,
  weights: Weights,
  image: string,
): BaseFeatures {
  const net = new Transformer(graph, arithmetic, weights);
  const patches = net.embed(image);
  const taps: string[] = [];
  let tokens = net.withClassToken(patches);
  for (let block = 1; block <= BLOCKS; block++) {
    tokens = net.block(tokens, `encoder.layer.${block - 1}`);
    if (TAPS.includes(block)) taps.push(net.normalised(tokens));
  }
  const patchTokens = graph.slice(graph.op("Concat", taps, { axis: 2 }), 1, 2 ** 31 - 1, 1);
  const grid = [graph.integers([0]), graph.op("Shape", [patches], { start: 2 }), graph.integers([-1])];
  const maps = graph.op("Reshape", [patchTokens, graph.op("Concat", grid, { axis: 0 })]);
  const asFloats = (value: string): string => graph.op("Cast", [value], { to: DataType.FLOAT });
  const last = (part: string): string => graph.floats(weights.floats(`layernorm.${part}`));
  const scaled = graph.op("Mul", [asFloats(taps.at(-1) as string), last("weight")]);
  return { patches: asFloats(maps), tokens: graph.op("Add", [scaled, last("bias")]) };
}

class Transformer {
  constructor(
    private readonly graph: Graph,
    private readonly arithmetic: Arithmetic,
    private readonly weights: Weights,
  ) {}

  /**
   * From uint8 pictures to patch embeddings, with position embeddings added: [pictures, channels, rows,
   * columns].
   */
  embed(image: string): string {
    const { graph, arithmetic, weights } = this;
    const perChannel = (values: number[]): string => arithmetic.constant(values.map((value) => value * 255));
    // TensorRT takes a uint8 input only straight into a Cast.
    const levels = graph.op("Cast", [image], { to: arithmetic.type });
    const centred = graph.op("Div", [
      graph.op("Sub", [levels, perChannel(IMAGENET.mean)]),
      perChannel(IMAGENET.std),
    ]);
    const projection = "embeddings.patch_embeddings.projection";
    const inputs = [
      graph.op("Transpose", [centred], { perm: [0, 3, 1, 2] }),
      arithmetic.constant(weights.floats(`${projection}.weight`), [CHANNELS, 3, PATCH_PX, PATCH_PX]),
      arithmetic.constant(weights.floats(`${projection}.bias`)),
    ];
    // The padding completes the last patch of a side that is not a multiple of the patch size.
    const pads = [0, 0, PATCH_PX - 1, PATCH_PX - 1];
    const patches = graph.op("Conv", inputs, { strides: [PATCH_PX, PATCH_PX], pads });

    const places = weights.floats("embeddings.position_embeddings").subarray(CHANNELS);
    const trained = graph.floats(places, [1, TRAINED_SIDE, TRAINED_SIDE, CHANNELS]);
    const size = graph.op("Concat", [graph.integers([1]), graph.op("Shape", [patches], { start: 1 })], {
      axis: 0,
    });
    const planes = graph.op("Transpose", [trained], { perm: [0, 3, 1, 2] });
    const fitted = graph.op("Resize", [planes, "", "", size], { mode: "linear" });
    return graph.op("Add", [patches, graph.op("Cast", [fitted], { to: arithmetic.type })]);
  }

  /**
   * The patches as a sequence, after the class token, which stands for the whole picture: [pictures, tokens,
   * channels].
   */
  withClassToken(patches: string): string {
    const { graph, weights } = this;
    const place = weights.floats("embeddings.position_embeddings");
    const token = weights.floats("embeddings.cls_token").map((value, at) => value + (place[at] as number));
    const each = Array.from({ length: graph.batch }, () => [...token]).flat();
    const flat = graph.op("Reshape", [patches, graph.integers([0, 0, -1])]);
    const row = graph.op("Transpose", [flat], { perm: [0, 2, 1] });
    return graph.op("Concat", [this.arithmetic.constant(each, [graph.batch, 1, CHANNELS]), row], { axis: 1 });
  }

  block(tokens: string, name: string): string {
    const { graph, arithmetic } = this;
    const seen = this.normalised(tokens);
    const [query, key, value] = ["query", "key", "value"].map((part) => {
      const layer = this.afterNorm(`${name}.attention.attention.${part}`, `${name}.norm1`);
      // A key's bias shifts all of a query's logits alike, so it changes nothing but the rounding.
      if (part === "key") layer.bias.fill(0);
      return arithmetic.dense(seen, layer);
    }) as [string, string, string];
    const mixing = this.scaled(`${name}.attention.output.dense`, `${name}.layer_scale1`);
    const mixed = graph.op("Add", [
      tokens,
      arithmetic.dense(arithmetic.attend(query, key, value, HEADS), mixing),
    ]);

    const widened = arithmetic.dense(
      this.normalised(mixed),
      this.afterNorm(`${name}.mlp.fc1`, `${name}.norm2`),
    );
    const narrowing = this.scaled(`${name}.mlp.fc2`, `${name}.layer_scale2`);
    return graph.op("Add", [mixed, arithmetic.dense(arithmetic.gelu(widened), narrowing)]);
  }

  normalised(tokens: string): string {
    const ones = this.arithmetic.constant(new Float32Array(CHANNELS).fill(1));
    return this.graph.op("LayerNormalization", [tokens, ones], { epsilon: { float: 1e-6 } });
  }

  /** A layer with the gain and shift of the normalisation before it folded in, which evens out its inputs. */
  private afterNorm(name: string, norm: string): Dense {
    const { weights, bias } = this.dense(name);
    const { weights: gains, bias: shifts } = this.dense(norm);
    for (let at = 0; at < weights.length; at++) {
      const [output, input, weight] = [Math.floor(at / CHANNELS), at % CHANNELS, weights[at] as number];
      bias[output] = (bias[output] as number) + weight * (shifts[input] as number);
      weights[at] = weight * (gains[input] as number);
    }
    return { weights, bias };
  }

  /** A layer with the scaling after it folded in. */
  private scaled(name: string, scaling: string): Dense {
    const { weights, bias } = this.dense(name);
    const gains = this.weights.floats(`${scaling}.lambda1`);
    const inputs = weights.length / bias.length;
    return {
      weights: weights.map((weight, at) => weight * (gains[Math.floor(at / inputs)] as number)),
      bias: bias.map((value, output) => value * (gains[output] as number)),
    };
  }

  private dense(name: string): Dense {
    return { weights: this.weights.floats(`${name}.weight`), bias: this.weights.floats(`${name}.bias`) };
  }
}
