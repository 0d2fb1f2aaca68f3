import { findProgram } from "../../platform/children.ts";
import { causeOf, UsageError } from "../../platform/errors.ts";
import { sha256OfFile } from "../../platform/files.ts";
import { installedPath } from "../../platform/installation.ts";
import { PROVIDERS, type Provider, type Ready, type Refusal } from "./wire.ts";
import { ModelFault, Worker, WorkerLostError } from "./worker.ts";

export interface RuntimeSettings {
  provider: Provider | "auto";
  python?: string | undefined;
  stallSeconds: number;
}

export interface ModelFile {
  file: string;
  sha256: string;
  /** The model is made for float16, which TensorRT uses only when told to. */
  isHalf?: boolean;
}

// TensorRT compiles the model as it loads, which takes minutes on a small board.
const LOAD_SECONDS: Record<Provider, number> = { tensorrt: 1200, cuda: 300, cpu: 120 };

export function providersFor({ provider }: RuntimeSettings): readonly Provider[] {
  return provider === "auto" ? PROVIDERS : [provider];
}

/**
 * TensorRT also compiles when it first meets a size of input, so any of its runs can take as long as loading.
 */
export function runLimitSeconds(provider: Provider, { stallSeconds }: RuntimeSettings): number {
  return provider === "tensorrt" ? Math.max(stallSeconds, LOAD_SECONDS.tensorrt) : stallSeconds;
}

export function loadLimitSeconds(providers: readonly Provider[], { stallSeconds }: RuntimeSettings): number {
  return Math.max(stallSeconds, ...providers.map((provider) => LOAD_SECONDS[provider]));
}

function commandFor({ python }: RuntimeSettings): [program: string, script: string] {
  if (python === undefined) return [process.execPath, "dist/agent/vision/inference/node-worker.js"];
  const program = findProgram(python);
  if (program) return [program, "agent/vision/inference/python_worker.py"];
  throw new UsageError(`${python} was not found. Set detector.python to a Python that has onnxruntime.`);
}

/** A worker that has loaded the model on the first of `providers` that takes it. */
export async function startWorker(
  model: ModelFile,
  providers: readonly Provider[],
  settings: RuntimeSettings,
  signal: AbortSignal,
): Promise<{ worker: Worker; ready: Ready & { refusals: Refusal[] } }> {
  const [program, script] = commandFor(settings);
  const worker = new Worker(
    program,
    [installedPath(script), model.file, ...providers],
    model.isHalf ? { ORT_TENSORRT_FP16_ENABLE: "1" } : {},
  );
  return { worker, ready: await worker.ready(loadLimitSeconds(providers, settings), signal) };
}

/**
 * Throws if the model's file has changed. A worker may start weeks after the agent did, and another model's
 * results must not pass for this one's.
 */
export async function checkUnchanged({ file, sha256 }: ModelFile): Promise<void> {
  const found = await sha256OfFile(file).catch((error: unknown) => {
    throw new ModelFault(`it can no longer be read: ${causeOf(error)}`);
  });
  if (found !== sha256) throw new ModelFault("it changed while it was in use; start Deckwatch again");
}

export function isWorkerFailure(error: unknown): error is Error {
  return error instanceof ModelFault || error instanceof WorkerLostError;
}
