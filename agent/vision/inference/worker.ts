// The agent's side of one inference process: it starts the process, sends it requests, and notices a crash or
// a stall.

import type { ChildProcess } from "node:child_process";
import type { Socket } from "node:net";
import { createInterface } from "node:readline";
import { InterruptedError } from "../../media/ffmpeg.ts";
import { spawnChild } from "../../platform/children.ts";
import { type Output, type Tensor, TensorMemory, toOutput } from "./tensor.ts";
import { decode, encode, type Message, type Ready, type Refusal, WIRE_FD } from "./wire.ts";

/** A refusal's cause is cut to this length, since it goes ashore in every status message. */
const LONGEST_CAUSE = 300;

/** The model is at fault, so trying again gives the same answer. The message can follow the model's name. */
export class ModelFault extends Error {
  constructor(
    message: string,
    /** The refusals of the providers that the worker tried as it loaded the model. */
    readonly refusals: readonly Refusal[] = [],
  ) {
    super(message);
  }
}

/** The worker died or hung, so a retry may succeed. */
export class WorkerLostError extends InterruptedError {}

/** One inference process, which takes one request at a time. After any failure it is gone. */
export class Worker {
  /** Memory for a request's inputs, which must not change until the request is answered. */
  readonly inputMemory = new TensorMemory();
  private readonly outputMemory = new TensorMemory();
  private readonly child: ChildProcess;
  private readonly wire: Socket;
  private readonly gone: Promise<void>;
  private reader = decode(this.outputMemory);
  private unfilled = this.reader.next().value as Uint8Array;
  private waiting: { resolve(message: Message): void; reject(reason: unknown): void } | undefined;
  private failure: unknown;

  constructor(program: string, args: readonly string[], env: NodeJS.ProcessEnv) {
    // The wire has a descriptor of its own, because GPU libraries print to standard output.
    this.child = spawnChild(program, args, {
      env: { ...process.env, ...env, ORT_DISABLE_TELEMETRY: "1" },
      stdio: ["ignore", "ignore", "pipe", "pipe"],
    });
    const stderr = this.child.stderr as Socket;
    this.wire = this.child.stdio[WIRE_FD] as Socket;
    // A broken pipe means that the process ended, which "close" reports with its cause.
    this.wire.on("data", (block: Buffer) => this.take(block)).on("error", () => {});

    let lastWords = "";
    createInterface(stderr).on("line", (line) => {
      if (line.trim() && !/^\s|^Node\.js v|^}/.test(line)) lastWords = `: ${line.slice(0, 300)}`;
    });
    this.child.once("error", (error) => this.fail(lost(`could not start: ${error.message}`)));
    this.gone = new Promise((resolve) =>
      this.child.once("close", (code, signal) => {
        this.fail(lost(`ended with ${signal ?? `code ${code}`}${lastWords}`));
        resolve();
      }),
    );
    // An idle worker does not keep the agent alive. While an answer is awaited, the stall timer does.
    for (const handle of [this.child, this.wire, stderr]) handle.unref();
  }

  get alive(): boolean {
    return this.failure === undefined;
  }

  /** Waits for the model to load. Call it once, straight after construction. */
  async ready(limitSeconds: number, signal: AbortSignal): Promise<Ready & { refusals: Refusal[] }> {
    const message = await this.answer(limitSeconds, signal);
    return { ...(message.ready as Ready), refusals: refusalsIn(message) };
  }

  /** The outputs are overwritten by the next run. */
  async run(tensors: Tensor[], limitSeconds: number, signal: AbortSignal): Promise<Output[]> {
    this.wire.cork();
    for (const piece of encode({ tensors })) this.wire.write(piece);
    this.wire.uncork();
    const answer = await this.answer(limitSeconds, signal);
    return answer.tensors.map((tensor) => toOutput(tensor, this.outputMemory));
  }

  async stop(): Promise<void> {
    this.fail(lost("was stopped"));
    // A process stuck in a GPU driver outlives SIGKILL, so the wait has a timeout.
    await new Promise<void>((resolve) => {
      const patience = setTimeout(resolve, 5000);
      this.gone.then(() => [clearTimeout(patience), resolve()]);
    });
  }

  private async answer(limitSeconds: number, signal: AbortSignal): Promise<Message> {
    const stall = setTimeout(
      () => this.fail(lost(`made no progress for ${limitSeconds} s`)),
      limitSeconds * 1000,
    );
    const onAbort = (): void => this.fail(signal.reason);
    signal.addEventListener("abort", onAbort);
    try {
      if (signal.aborted) onAbort();
      if (!this.alive) throw this.failure;
      return await new Promise((resolve, reject) => {
        this.waiting = { resolve, reject };
      });
    } finally {
      clearTimeout(stall);
      signal.removeEventListener("abort", onAbort);
    }
  }

  private take(block: Buffer): void {
    try {
      for (let offset = 0; offset < block.length; ) {
        const count = block.copy(this.unfilled, 0, offset);
        offset += count;
        this.unfilled = count < this.unfilled.length ? this.unfilled.subarray(count) : this.nextPiece();
      }
    } catch {
      this.fail(lost("sent a garbled message"));
    }
  }

  private nextPiece(): Uint8Array {
    const step = this.reader.next();
    if (!step.done) return step.value;
    if (step.value.error === undefined) this.waiting?.resolve(step.value);
    else
      this.fail(
        new ModelFault(`ONNX Runtime cannot run it (${gistOf(step.value.error)})`, refusalsIn(step.value)),
      );
    this.reader = decode(this.outputMemory);
    return this.nextPiece();
  }

  private fail(reason: unknown): void {
    this.failure ??= reason;
    this.child.kill("SIGKILL");
    this.waiting?.reject(this.failure);
  }
}

function lost(how: string): WorkerLostError {
  return new WorkerLostError(`the inference worker ${how}`);
}

function refusalsIn({ refusals = [] }: Message): Refusal[] {
  return refusals.map((refusal) => ({ ...refusal, cause: gistOf(refusal.cause).slice(0, LONGEST_CAUSE) }));
}

/** The runtime's message, without the place in its source code that it begins with. */
function gistOf(runtimeError: string): string {
  return runtimeError
    .replace(/^.*Load model from .* failed:/, "")
    .replace(/\S+\.(?:cc|h):\d+ [^()\n]*\([^()\n]*\)(?: const)?(?: \[with [^\]\n]*\])* ?/g, "")
    .replace(/\[ONNXRuntimeError\] : \d+ : \w+ : /g, "")
    .replace(/\s+/g, " ")
    .replace(/^ |[. ]+$/g, "");
}
