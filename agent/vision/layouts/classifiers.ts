import type { Output } from "../inference/tensor.ts";
import { ModelFault } from "../inference/worker.ts";
import { type Feed, IMAGENET, outputOf, PLAIN_FEED } from "./layout.ts";

export interface ClassifierLayout {
  feed: Feed;
  /** Each class's probability. Throws a `ModelFault` if the outputs are not this layout's. */
  decode(outputs: readonly Output[], classCount: number): number[];
}

/** Ultralytics' `-cls` models from v8 on. */
export const probabilityClassifier: ClassifierLayout = {
  feed: { ...PLAIN_FEED, fit: "crop" },
  decode(outputs, classCount) {
    const scores = [...outputOf(outputs, "output0", [classCount]).data];
    if (scores.every((score) => score >= 0 && score <= 1.001)) return scores;
    throw new ModelFault("its scores are not between 0 and 1, so its layout may be classifier-logits");
  },
};

/** YOLOv5's `-cls` models, and most of torchvision's and timm's. */
export const logitClassifier: ClassifierLayout = {
  feed: { ...PLAIN_FEED, ...IMAGENET, fit: "crop" },
  decode(outputs, classCount) {
    const logits = [...outputOf(outputs, "output0", [classCount]).data];
    const top = Math.max(...logits);
    if (!Number.isFinite(top)) throw new ModelFault("it gave an infinite score");
    const shares = logits.map((logit) => Math.exp(logit - top));
    const total = shares.reduce((sum, share) => sum + share);
    return shares.map((share) => share / total);
  },
};
