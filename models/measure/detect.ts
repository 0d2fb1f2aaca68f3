import { execFile } from "node:child_process";
import path from "node:path";
import { promisify } from "node:util";
import { messageOf, UsageError } from "../../agent/platform/errors.ts";
import { installedPath } from "../../agent/platform/installation.ts";
import type { Box } from "../../agent/protocol/tracks.ts";

const MIN_SCORE = 0.01;
// Keeps the command line well inside the system's limit.
const PICTURES_PER_RUN = 500;

/** A picture and what is truly in it. Boxes are in fractions of the picture. */
export interface Picture {
  readonly file: string;
  readonly labels: readonly { readonly name: string; readonly box: Box }[];
}

export interface Examined extends Picture {
  readonly detections: readonly { readonly label: string; readonly score: number; readonly box: Box }[];
}

interface Printed {
  width: number;
  height: number;
  detections: Examined["detections"];
}

/** What `deckwatch detect` finds with a model and default settings, down to a very low score. */
export async function detectIn(pictures: readonly Picture[], model: string): Promise<Examined[]> {
  const examined: Examined[] = [];
  for (let start = 0; start < pictures.length; start += PICTURES_PER_RUN) {
    const some = pictures.slice(start, start + PICTURES_PER_RUN);
    const printed = await detect(model, some);
    examined.push(
      ...some.map((picture, index) => ({ ...picture, detections: inFractions(printed[index] as Printed) })),
    );
  }
  return examined;
}

async function detect(model: string, pictures: readonly Picture[]): Promise<Printed[]> {
  const command = [installedPath("dist/agent/cli/main.js"), "detect", "--json", "--model", model];
  const args = [...command, "--min-score", `${MIN_SCORE}`, ...pictures.map(({ file }) => path.resolve(file))];
  const options = { env: { ...process.env, DECKWATCH_CONFIG: "" }, maxBuffer: Infinity };
  try {
    return JSON.parse((await promisify(execFile)(process.execPath, args, options)).stdout);
  } catch (error) {
    const cause = error instanceof Error && "stderr" in error ? `${error.stderr}`.trim() : messageOf(error);
    throw new UsageError(`${model} could not be measured: ${cause}`);
  }
}

function inFractions({ width, height, detections }: Printed): Examined["detections"] {
  return detections.map(({ label, score, box: [left, top, right, bottom] }) => ({
    label,
    score,
    box: [left / width, top / height, right / width, bottom / height],
  }));
}
