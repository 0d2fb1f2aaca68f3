import type { Weights } from "../../agent/vision/model/safetensors.ts";
import type { Graph } from "./graph.ts";

/** The layers of the trained heads, with the weights as models/training saves them. */
export class HeadLayers {
  constructor(
    private readonly graph: Graph,
    private readonly weights: Weights,
  ) {}

  /** A series of residual 3x3 convolutions. */
  refine(maps: string, name: string, dilations: readonly number[]): string {
    const { graph } = this;
    return dilations.reduce(
      (input, dilation, index) =>
        graph.op("Relu", [graph.op("Add", [this.convolve(`${name}.${index}`, input, 3, dilation), input])]),
      graph.op("Relu", [maps]),
    );
  }

  convolve(name: string, maps: string, side = 1, dilation = 1): string {
    const { graph } = this;
    const kernel = graph.op("Reshape", [this.weight(`${name}.weight`), graph.integers([0, side, side, -1])]);
    const inputs = [
      maps,
      graph.op("Transpose", [kernel], { perm: [0, 3, 1, 2] }),
      this.weight(`${name}.bias`),
    ];
    const padding = ((side - 1) / 2) * dilation;
    return graph.op("Conv", inputs, { dilations: [dilation, dilation], pads: Array(4).fill(padding) });
  }

  /** Brings coarse maps to the size of `finer`. */
  enlarge(maps: string, finer: string): string {
    const { graph } = this;
    const size = graph.op("Shape", [finer], { start: 2 });
    const shape = graph.op("Concat", [graph.op("Shape", [maps], { end: 2 }), size], { axis: 0 });
    const nearest = { mode: "nearest", nearest_mode: "floor", coordinate_transformation_mode: "asymmetric" };
    return graph.op("Resize", [maps, "", "", shape], nearest);
  }

  /** From [pictures, channels, rows, columns] to [pictures, cells, channels]. */
  perCell(maps: string): string {
    const flat = this.graph.op("Reshape", [maps, this.graph.integers([0, 0, -1])]);
    return this.graph.op("Transpose", [flat], { perm: [0, 2, 1] });
  }

  private weight(name: string): string {
    const { bytes, shape } = this.weights.halves(name);
    return this.graph.halves(bytes, shape);
  }
}
