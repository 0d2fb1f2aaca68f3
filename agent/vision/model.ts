import type { Frame } from "../media/frame.ts";
import { wholeOf } from "../media/resample.ts";
import { UsageError } from "../platform/errors.ts";
import { WorkerPool } from "./inference/pool.ts";
import {
  checkUnchanged,
  isWorkerFailure,
  loadLimitSeconds,
  providersFor,
  type RuntimeSettings,
  runLimitSeconds,
  startWorker,
} from "./inference/runtime.ts";
import type { Output } from "./inference/tensor.ts";
import type { Provider } from "./inference/wire.ts";
import { ModelFault, type Worker } from "./inference/worker.ts";
import { InputWriter, type Placement } from "./input.ts";
import type { Feed } from "./layouts/layout.ts";
import type { Manifest } from "./manifest.ts";

export interface ModelPlan {
  manifest: Manifest;
  /** The layout's own, which the manifest can overrule. */
  feed: Feed;
  runtime: RuntimeSettings;
  workers: number;
  /** Reads a trial's outputs, and throws a `ModelFault` if they are not what the manifest promises. */
  prove: Reader<unknown>;
}

/** Takes what it needs from the outputs at once: their memory is used again. */
export type Reader<T> = (outputs: readonly Output[], placement: Placement) => T;

const NEVER = new AbortController().signal;
const TRIAL_FRAME: Frame = { width: 2, height: 2, rgb: Buffer.alloc(12, 127) };

/** An ONNX model running in worker processes: pictures in, tensors out. */
export class Model {
  private readonly pool: WorkerPool;

  private constructor(
    private readonly plan: ModelPlan,
    readonly provider: Provider,
    readonly input: InputWriter,
    first: Worker,
  ) {
    this.pool = new WorkerPool(plan.workers, (signal) => this.anotherWorker(signal), first);
  }

  /** Loads the model on the fastest provider on which it passes a trial. */
  static async start(plan: ModelPlan, providers = providersFor(plan.runtime)): Promise<Model> {
    const { manifest, runtime } = plan;
    let worker: Worker | undefined;
    let untried = providers.slice(1);
    try {
      const started = await startWorker(manifest, providers, runtime, NEVER);
      const { provider, inputs } = started.ready;
      worker = started.worker;
      untried = providers.slice(providers.indexOf(provider) + 1);
      const input = new InputWriter(inputs, { ...plan.feed, ...manifest.input }, manifest.input);
      const placement = input.place(wholeOf(TRIAL_FRAME));
      const tensors = input.write(TRIAL_FRAME, placement, worker.inputMemory);
      // A GPU may put off its set-up until the first run.
      plan.prove(numeric(await worker.run(tensors, loadLimitSeconds([provider], runtime), NEVER)), placement);
      return new Model(plan, provider, input, worker);
    } catch (error) {
      await worker?.stop();
      if (!isWorkerFailure(error)) throw error;
      if (untried.length > 0) return Model.start(plan, untried);
      throw unusable(plan, error);
    }
  }

  get manifest(): Manifest {
    return this.plan.manifest;
  }

  /** What changes its results. */
  get identity(): object {
    const { sha256, layout, classes, input } = this.plan.manifest;
    return { sha256, layout, classes, input: { ...this.plan.feed, ...input, ...this.input.size } };
  }

  /** Runs the model on a part of a frame, as placed by `input`. */
  async run<T>(frame: Frame, placement: Placement, read: Reader<T>, signal: AbortSignal): Promise<T> {
    const limitSeconds = runLimitSeconds(this.provider, this.plan.runtime);
    try {
      return await this.pool.use(async (worker) => {
        const tensors = this.input.write(frame, placement, worker.inputMemory);
        return read(numeric(await worker.run(tensors, limitSeconds, signal)), placement);
      }, signal);
    } catch (error) {
      throw error instanceof ModelFault ? unusable(this.plan, error) : error;
    }
  }

  release(): Promise<void> {
    return this.pool.release();
  }

  private async anotherWorker(signal: AbortSignal): Promise<Worker> {
    const { manifest, runtime } = this.plan;
    await checkUnchanged(manifest);
    return (await startWorker(manifest, [this.provider], runtime, signal)).worker;
  }
}

/** NaN is below every threshold, so it would pass for an empty deck. */
function numeric(outputs: Output[]): Output[] {
  for (const { name, data } of outputs) {
    for (let at = 0; at < data.length; at++) {
      if (Number.isNaN(data[at])) throw new ModelFault(`its output "${name}" holds NaN`);
    }
  }
  return outputs;
}

function unusable({ manifest, runtime }: ModelPlan, cause: Error): UsageError {
  const setUp = [
    runtime.python === undefined ? "" : "detector.python, ",
    runtime.provider === "auto" || runtime.provider === "cpu" ? "" : "detector.provider, ",
  ].join("");
  return new UsageError(
    `The model ${manifest.file} cannot be used: ${cause.message}. Check ${setUp}the file and its manifest.`,
  );
}
