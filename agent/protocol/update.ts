// An update is one file: a line with the signature, a line of signed JSON, and then any weights. The two
// lines are its head, and hold the weights' hash, so a box can refuse an update before it downloads the
// weights.
import { sign } from "node:crypto";
import { z } from "zod";
import { parseJson } from "./commands.ts";
import { sha256Schema, vesselSchema } from "./event.ts";
import { cameraSetupSchema } from "./review/entries.ts";
import { isSignedBy, type SigningKey } from "./signatures.ts";
import { timeSchema } from "./time.ts";

export const MOST_UPDATE_BYTES = 999_999;

const FORMAT = "deckwatch-update-1";
const HEAD = new RegExp(`^${FORMAT} ([0-9a-f]{64}) ([\\w-]{86})\\n([^\\n]*)\\n$`);

const versionSchema = z.int().min(1).max(1e9);
const modelNameSchema = z.string().min(1).max(200);

/** All that shore has assigned, not only what changed. The schema is strict, so nothing else can be sent. */
export const updateSchema = z.strictObject({
  vessel: vesselSchema,
  version: versionSchema,
  /** Null leaves the box with the model of its own settings. */
  model: z
    .strictObject({
      name: modelNameSchema,
      sha256: sha256Schema,
      bytes: z.int().min(1).max(MOST_UPDATE_BYTES),
    })
    .nullable(),
  cameras: z.array(z.strictObject({ camera: z.string().max(512), ...cameraSetupSchema.shape })),
});
export type Update = z.infer<typeof updateSchema>;

function statementOf(json: string): Buffer {
  return Buffer.from(`${FORMAT} ${json}`);
}

export function signHead(update: Update, { secret, publicKey }: SigningKey): string {
  const json = JSON.stringify(update);
  return `${FORMAT} ${publicKey} ${sign(null, statementOf(json), secret).toString("base64url")}\n${json}\n`;
}

export function splitUpdateFile(file: Buffer): { head: string; weights: Buffer } {
  const end = file.indexOf("\n", file.indexOf("\n") + 1) + 1;
  return { head: file.subarray(0, end).toString(), weights: file.subarray(end) };
}

/** Parses a head without checking it. Use it only on a head that this machine has signed or verified. */
export function updateIn(head: string): Update {
  return JSON.parse(head.slice(head.indexOf("\n")));
}

/** The version is only what the update claims, if that can be read. */
const refusalSchema = z.object({ version: versionSchema.nullable(), cause: z.string().max(1000) });
export type UpdateRefusal = z.infer<typeof refusalSchema>;

/** A box's vessel, the key that it trusts, and the highest version that it has ever downloaded in full. */
interface Addressee {
  vessel: string | undefined;
  key: string | undefined;
  highestVersion: number;
}

export function checkHead(head: string, { vessel, key, highestVersion }: Addressee): Update | UpdateRefusal {
  const [, signer, signature = "", json = ""] = HEAD.exec(head) ?? [];
  const claimed = parseJson(json);
  const version = z.object({ version: versionSchema }).safeParse(claimed).data?.version ?? null;
  const refuse = (cause: string): UpdateRefusal => ({ version, cause });
  if (!signer) return refuse("it is not an update that this release can read");
  if (!key) return refuse("the box's settings have no updates.key to check it with");
  if (signer !== key)
    return refuse(
      `it is signed with the key ${signer.slice(0, 12)}..., and updates.key is ${key.slice(0, 12)}...`,
    );
  if (!isSignedBy(key, statementOf(json), signature)) return refuse("it was altered after it was signed");
  const update = updateSchema.safeParse(claimed).data;
  if (!update) return refuse("it holds something other than weights, lines and masks");
  if (update.vessel !== vessel)
    return refuse(`it is for ${update.vessel}, and the box's settings name ${vessel ?? "no vessel"}`);
  if (update.version <= highestVersion)
    return refuse(`the box has had version ${highestVersion}, and takes only later ones`);
  return update;
}

/**
 * The state of a validly signed update. It is `ready` once downloaded, and its trial then makes it `active`
 * or `refused`. The highest active version runs, until it has `failed` in use or is `rolled-back`.
 */
export type UpdateState = "downloading" | "ready" | "active" | "refused" | "failed" | "rolled-back";

/** How a box stands with its updates. Unknown states pass, so an older shore can hear a newer boat. */
export const updateReportSchema = z.object({
  /** Null while the box runs on its own settings alone. */
  running: z.object({ version: versionSchema, model: modelNameSchema.nullable() }).nullable(),
  /** The highest version that the box has been sent. */
  latest: z
    .object({
      version: versionSchema,
      state: z.string().max(40),
      cause: refusalSchema.shape.cause.nullable(),
      heldBytes: z.int(),
      bytes: z.int(),
    })
    .nullable(),
  /** The last update that the box refused before any trial. Cleared when it accepts another. */
  refusal: refusalSchema.nullable(),
});
export type UpdateReport = z.infer<typeof updateReportSchema>;

/**
 * What a box and the receiver tell each other: the box's report with its time, and the head of its assigned
 * update.
 */
export const checkInSchema = z.object({ time: timeSchema, report: updateReportSchema });
export type CheckIn = z.infer<typeof checkInSchema>;
export const offerSchema = z.object({ head: z.string().max(MOST_UPDATE_BYTES).nullable() });
