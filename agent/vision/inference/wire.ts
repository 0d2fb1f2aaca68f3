// What passes between the agent and an inference worker, in both directions on descriptor 3. A message is a
// little-endian 32-bit length, that many bytes of JSON, then the bytes of each tensor listed there. The
// worker speaks first, with `ready`. It answers each message of inputs with one of outputs. Either can be an
// `error` instead. The first message also lists the `refusals` of the providers that it tried in vain.
import type { Tensor, TensorMemory } from "./tensor.ts";

export const WIRE_FD = 3;

/** Fastest first. */
export const PROVIDERS = ["tensorrt", "cuda", "cpu"] as const;
export type Provider = (typeof PROVIDERS)[number];

export interface ModelInput {
  name: string;
  type: string;
  /** Null for a side that the model leaves open. */
  shape: (number | null)[];
}

/** Why a provider does not run the model. */
export interface Refusal {
  provider: Provider;
  cause: string;
  /** The runtime lacks the provider, as opposed to having it and failing. */
  isMissing?: boolean;
}

export interface Ready {
  provider: Provider;
  inputs: ModelInput[];
}

export interface Message {
  tensors: Tensor[];
  ready?: Ready;
  refusals?: Refusal[];
  error?: string;
}

function bytesOf({ data }: Tensor): Uint8Array {
  return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
}

/** The pieces to write, in order. Tensors are not copied. */
export function encode(message: Message): Uint8Array[] {
  const tensors = message.tensors.map(({ name, type, shape }) => ({ name, type, shape }));
  const header = Buffer.from(`0000${JSON.stringify({ ...message, tensors })}`);
  header.writeUInt32LE(header.length - 4);
  return [header, ...message.tensors.map(bytesOf).filter((bytes) => bytes.length > 0)];
}

/** Reads one message into `memory`, by yielding each piece that the caller must fill from the pipe. */
export function* decode(memory: TensorMemory): Generator<Uint8Array, Message, void> {
  const length = Buffer.allocUnsafe(4);
  yield length;
  const header = Buffer.allocUnsafe(length.readUInt32LE());
  yield header;
  const message: Message = JSON.parse(header.toString());
  const tensors = message.tensors.map(({ name, type, shape }) => memory.tensor(name, type, shape));
  yield* tensors.map(bytesOf).filter((bytes) => bytes.length > 0);
  return { ...message, tensors };
}
