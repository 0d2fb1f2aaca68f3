// Runs one ONNX model for the agent: `node-worker.js MODEL PROVIDER...`. See wire.ts for what it speaks.
import { readdirSync, readSync, writeSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import type { InferenceSession } from "onnxruntime-node";
import { messageOf } from "../../platform/errors.ts";
import { ARRAYS, type Tensor, TensorMemory } from "./tensor.ts";
import {
  decode,
  encode,
  type Message,
  type ModelInput,
  type Provider,
  type Refusal,
  WIRE_FD,
} from "./wire.ts";

// The library reads this as it loads, and would otherwise report to its maker.
process.env.ORT_DISABLE_TELEMETRY = "1";
// From Node 24 on, the library would wrap float16 data in this type, which its own native part reads as
// empty.
Reflect.deleteProperty(globalThis, "Float16Array");
const { default: ort } = await import("onnxruntime-node");

function send(message: Message): void {
  for (const piece of encode(message)) {
    for (let sent = 0; sent < piece.length; ) sent += writeSync(WIRE_FD, piece, sent);
  }
}

function receive(memory: TensorMemory): Message {
  const reader = decode(memory);
  for (let step = reader.next(); ; step = reader.next()) {
    if (step.done) return step.value;
    for (let filled = 0; filled < step.value.length; ) {
      const count = readSync(WIRE_FD, step.value, filled, step.value.length - filled, null);
      if (count === 0) process.exit(0);
      filled += count;
    }
  }
}

/** A GPU's provider is a library of its own, which only some installations download. */
function isInstalled(provider: Provider): boolean {
  if (provider === "cpu") return true;
  const binaries = path.join(createRequire(import.meta.url).resolve("onnxruntime-node"), "../../bin");
  const library = path.join(process.arch, `libonnxruntime_providers_${provider}.so`);
  return readdirSync(binaries, { recursive: true, encoding: "utf8" }).some((file) => file.endsWith(library));
}

/**
 * A session on the first of `providers` that takes the model. Each provider that fails is added to
 * `refusals`.
 */
async function load(
  file: string,
  providers: Provider[],
  refusals: Refusal[],
): Promise<[InferenceSession, Provider]> {
  const [provider = "cpu", ...others] = providers;
  try {
    const session = await ort.InferenceSession.create(file, {
      // TensorRT leaves the operators that it lacks to CUDA.
      executionProviders: provider === "tensorrt" ? ["tensorrt", "cuda"] : [provider],
      intraOpNumThreads: 1,
      interOpNumThreads: 1,
      logSeverityLevel: 3,
    });
    return [session, provider];
  } catch (error) {
    const isMissing = !isInstalled(provider);
    const cause = isMissing ? "Node's onnxruntime has no GPU libraries here" : messageOf(error);
    refusals.push({ provider, cause, isMissing });
    if (others.length === 0) throw new Error(cause);
    return load(file, others, refusals);
  }
}

function describe(input: InferenceSession.ValueMetadata): ModelInput {
  if (!input.isTensor) throw new Error(`its input "${input.name}" is not a tensor`);
  const shape = input.shape.map((side) => (typeof side === "number" ? side : null));
  return { name: input.name, type: input.type, shape };
}

async function run(session: InferenceSession, inputs: Tensor[]): Promise<Tensor[]> {
  const feeds = inputs.map(({ name, type, data, shape }) => [name, new ort.Tensor(type, data, shape)]);
  const outputs = await session.run(Object.fromEntries(feeds));
  return Object.entries(outputs).map(([name, { type, dims, data }]) => {
    if (!(type in ARRAYS)) throw new Error(`its output "${name}" has the unsupported type ${type}`);
    return { name, type, shape: dims, data } as Tensor;
  });
}

const refusals: Refusal[] = [];
try {
  const [file = "", ...providers] = process.argv.slice(2);
  const [session, provider] = await load(file, providers as Provider[], refusals);
  send({ tensors: [], refusals, ready: { provider, inputs: session.inputMetadata.map(describe) } });
  const memory = new TensorMemory();
  for (;;) send({ tensors: await run(session, receive(memory).tensors) });
} catch (error) {
  send({ tensors: [], refusals, error: messageOf(error) });
}
