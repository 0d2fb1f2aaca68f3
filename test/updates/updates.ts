import { existsSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { expect } from "vitest";
import { createKeyFile } from "../../agent/ledger/chain/signing-key.ts";
import type { SigningKey } from "../../agent/protocol/signatures.ts";
import { signHead } from "../../agent/protocol/update.ts";
import { hashOf } from "../../agent/vision/taught/file.ts";
import { HAUL_LINE } from "../../scripts/src/drawn-haul.ts";
import { eventually, fakePrograms } from "../service/box.ts";
import { ROOT } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { VESSEL } from "../support/receiver.ts";

export const DRAWING = { camera: "DECK", line: HAUL_LINE, masks: [] };

export function newKey() {
  return createKeyFile(path.join(tempFolder(), "update.key"));
}

/** An update as shore would sign it. `fields` go in as they are, right or wrong. */
export function updateBytes(
  key: SigningKey,
  { weights, ...fields }: { weights?: Buffer } & Record<string, unknown> = {},
) {
  const model = weights ? { name: "taught", sha256: hashOf(weights), bytes: weights.length } : null;
  const head = signHead({ vessel: VESSEL, version: 1, model, cameras: [], ...fields }, key);
  return Buffer.concat([Buffer.from(head), weights ?? Buffer.alloc(0)]);
}

export function updateFile(...args: Parameters<typeof updateBytes>) {
  return put(tempFolder(), "example-1.update", updateBytes(...args));
}

/** Detector settings under which the inference workers of taught models can be made to wait, or to crash. */
export function faultyWorkers() {
  const [gate, fault] = ["gate", "fault"].map((name) => path.join(tempFolder(), name));
  const script = [
    "shift",
    `case "$1" in *deck.onnx) while [ -e '${gate}' ]; do touch '${gate}.reached'; sleep 0.1; done;; esac`,
    `case "$1" in *deck.onnx) [ -e '${fault}' ] && exit 9;; esac`,
    `exec '${process.execPath}' '${ROOT}/dist/agent/vision/inference/node-worker.js' "$@"`,
  ];
  return {
    detector: {
      python: path.join(fakePrograms({ python: script.join("\n") }).folder, "python"),
      provider: "cpu",
    },
    hold: () => writeFileSync(gate, ""),
    held: () => eventually(() => expect(existsSync(`${gate}.reached`)).toBe(true)),
    letGo: () => rmSync(gate),
    crash: () => writeFileSync(fault, ""),
  };
}
