// Loads a model on the best provider that works, and runs pictures through a pool of workers, in batches if
// it takes them.

import type { Frame } from "../../media/frame.ts";
import { wholeOf } from "../../media/pictures/resample.ts";
import { UsageError } from "../../platform/errors.ts";
import { WorkerPool } from "../inference/pool.ts";
import {
  checkUnchanged,
  isWorkerFailure,
  loadLimitSeconds,
  type ModelFile,
  providersFor,
  type RuntimeSettings,
  runLimitSeconds,
  startWorker,
} from "../inference/runtime.ts";
import type { Output } from "../inference/tensor.ts";
import type { Provider, Refusal } from "../inference/wire.ts";
import { ModelFault, type Worker } from "../inference/worker.ts";
import type { Feed } from "../layouts/layout.ts";
import { type Framing, InputWriter, type Placed } from "./input.ts";
import type { Manifest } from "./manifest.ts";

interface ModelPlan {
  manifest: Manifest;
  /** The layout's default, which the manifest can overrule. */
  feed: Feed;
  runtime: RuntimeSettings;
  workers: number;
  /** Pad pictures even for a file that takes any size. */
  padded?: boolean | undefined;
  /** Reads a trial's outputs, and throws a `ModelFault` if they are not what the manifest promises. */
  prove: Reader<unknown>;
}

/** Reads a run's outputs. It must copy what it needs at once, since their memory is reused. */
export type Reader<T> = (outputs: readonly Output[], framing: Framing) => T;

interface Request extends Placed {
  take(outputs: readonly Output[]): void;
}

const NEVER = new AbortController().signal;
const TRIAL_FRAME: Frame = { width: 2, height: 2, rgb: Buffer.alloc(12, 127) };

/** An ONNX model running in worker processes: pictures in, tensors out. */
export class Model {
  private readonly pool: WorkerPool;
  private readonly waiting = new Set<Request>();

  private constructor(
    private readonly plan: ModelPlan,
    /** The manifest's file that suits the provider. */
    readonly loaded: ModelFile,
    readonly provider: Provider,
    /** Why the model does not run on each faster provider that the settings allow. */
    readonly refusals: readonly Refusal[],
    readonly input: InputWriter,
    first: Worker,
  ) {
    // A GPU gains nothing from a second copy, and a batch fills only if every camera waits for the same
    // worker.
    const size = provider === "cpu" && input.batch === 1 ? plan.workers : 1;
    this.pool = new WorkerPool(size, (signal) => this.anotherWorker(signal), first);
  }

  /** Loads the model on the fastest provider on which it passes a trial. */
  static async start(
    plan: ModelPlan,
    providers = providersFor(plan.runtime),
    earlier: readonly Refusal[] = [],
  ): Promise<Model> {
    const { manifest, runtime } = plan;
    const gpuFile = providers[0] === "cpu" ? undefined : manifest.gpu && { ...manifest.gpu, isHalf: true };
    const file = gpuFile ?? manifest;
    let worker: Worker | undefined;
    let untried = providers.slice(1);
    let onTrial = providers[0] as Provider;
    const refusals = [...earlier];
    try {
      const suited = providers.filter((provider) => !gpuFile || provider !== "cpu");
      const started = await startWorker(file, suited, runtime, NEVER).catch((error: unknown) => {
        // A worker that reports a refusal, instead of crashing, has tried every provider that it was given.
        if (error instanceof ModelFault) untried = providers.slice(suited.length);
        throw error;
      });
      const { provider, inputs } = started.ready;
      worker = started.worker;
      onTrial = provider;
      refusals.push(...started.ready.refusals);
      untried = providers.slice(providers.indexOf(provider) + 1);
      const feed = { ...plan.feed, ...manifest.input };
      // The model's GPU file has a fixed input size, so pictures are padded to it.
      if ((gpuFile || plan.padded) && feed.fit === "unpadded") feed.fit = "letterbox";
      const input = new InputWriter(inputs, feed, manifest.input);
      const framing = input.place(wholeOf(TRIAL_FRAME));
      const tensors = input.write([{ frame: TRIAL_FRAME, framing }], worker.inputMemory);
      // A GPU may put off its set-up until the first run.
      const outputs = await worker.run(tensors, loadLimitSeconds([provider], runtime), NEVER);
      plan.prove(numeric(partOf(outputs, 0, input.batch)), framing);
      return new Model(plan, file, provider, refusals, input, worker);
    } catch (error) {
      await worker?.stop();
      if (!isWorkerFailure(error)) throw error;
      const told = !worker && error instanceof ModelFault ? error.refusals : [];
      refusals.push(...(told.length > 0 ? told : [{ provider: onTrial, cause: error.message }]));
      if (untried.length > 0) return Model.start(plan, untried, refusals);
      throw unusable(file, runtime, error);
    }
  }

  get manifest(): Manifest {
    return this.plan.manifest;
  }

  /** Everything about the model that changes its results. */
  get identity(): object {
    const { sha256, layout, classes, input } = this.plan.manifest;
    return { sha256, layout, classes, input: { ...this.plan.feed, ...input, ...this.input.size } };
  }

  /** Runs the model on a part of a frame, as placed by `input`. */
  async run<T>(frame: Frame, framing: Framing, read: Reader<T>, signal: AbortSignal): Promise<T> {
    let answer: T | undefined;
    const request = {
      frame,
      framing,
      take: (outputs: readonly Output[]) => {
        answer = read(outputs, framing);
      },
    };
    this.waiting.add(request);
    try {
      await this.pool.use((worker) => this.runBatchWith(request, worker, signal), signal);
      return answer as T;
    } catch (error) {
      throw error instanceof ModelFault ? unusable(this.loaded, this.plan.runtime, error) : error;
    } finally {
      this.waiting.delete(request);
    }
  }

  release(): Promise<void> {
    return this.pool.release();
  }

  /**
   * Runs `request`, and fills its batch with other waiting requests. If the run fails, those still get their
   * own turns.
   */
  private async runBatchWith(request: Request, worker: Worker, signal: AbortSignal): Promise<void> {
    if (!this.waiting.has(request)) return;
    const { width, height } = request.framing.input;
    const others = [...this.waiting]
      .filter((other) => other !== request)
      .filter(({ framing: { input } }) => input.width === width && input.height === height)
      .slice(0, this.input.batch - 1);
    const tensors = this.input.write([request, ...others], worker.inputMemory);
    const outputs = await worker.run(tensors, runLimitSeconds(this.provider, this.plan.runtime), signal);
    for (const [index, one] of [request, ...others].entries()) {
      one.take(numeric(partOf(outputs, index, this.input.batch)));
      this.waiting.delete(one);
    }
  }

  private async anotherWorker(signal: AbortSignal): Promise<Worker> {
    await checkUnchanged(this.loaded);
    return (await startWorker(this.loaded, [this.provider], this.plan.runtime, signal)).worker;
  }
}

/** One picture's share of a batch's outputs. */
function partOf(outputs: Output[], index: number, batch: number): Output[] {
  if (batch === 1) return outputs;
  return outputs.map(({ name, shape: [pictures, ...rest], data }) => {
    if (pictures !== batch)
      throw new ModelFault(`it takes ${batch} pictures, but its output "${name}" is not for each`);
    const length = data.length / batch;
    return { name, shape: [1, ...rest], data: data.subarray(index * length, (index + 1) * length) };
  });
}

/** Throws if an output holds NaN, which is below every threshold, and so would pass for an empty deck. */
function numeric(outputs: Output[]): Output[] {
  for (const { name, data } of outputs) {
    for (let at = 0; at < data.length; at++) {
      if (Number.isNaN(data[at])) throw new ModelFault(`its output "${name}" holds NaN`);
    }
  }
  return outputs;
}

function unusable({ file }: ModelFile, runtime: RuntimeSettings, cause: Error): UsageError {
  const setUp = [
    runtime.python === undefined ? "" : "detector.python, ",
    runtime.provider === "auto" || runtime.provider === "cpu" ? "" : "detector.provider, ",
  ].join("");
  return new UsageError(
    `The model ${file} cannot be used: ${cause.message}. Check ${setUp}the file and its manifest.`,
  );
}
