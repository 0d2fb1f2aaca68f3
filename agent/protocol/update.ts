// An update is one file: a line with the signature, a line of JSON that is signed, and then any weights. Those two
// lines, its head, name the weights by their hash. So a box can refuse an update before it has paid for the rest.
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

export const versionSchema = z.int().min(1).max(1e9);
export const modelNameSchema = z.string().min(1).max(200);

/** All that shore has assigned, and not only what changed. It is strict, so that nothing else can ride along. */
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

/** What a head that was signed or checked here holds. */
export function updateIn(head: string): Update {
  return JSON.parse(head.slice(head.indexOf("\n")));
}

/** The version is only what the update claims, if that can be read. */
export const refusalSchema = z.object({ version: versionSchema.nullable(), cause: z.string().max(1000) });
export type UpdateRefusal = z.infer<typeof refusalSchema>;

/** Who a box is, whom it trusts, and the highest version that it has ever held whole. */
export interface Addressee {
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
 * What has become of an update that was properly signed. It is `ready` once it is whole, and then `active` or
 * `refused` by its trial. The highest active one runs, until it has `failed` at work or is `rolled-back`.
 */
export type UpdateState = "downloading" | "ready" | "active" | "refused" | "failed" | "rolled-back";

/** How a box stands with its updates. Unknown states pass, so an older shore can hear a newer boat. */
export const updateReportSchema = z.object({
  /** Null while it runs on its own settings alone. */
  running: z.object({ version: versionSchema, model: modelNameSchema.nullable() }).nullable(),
  /** The highest version that it has been sent. */
  latest: z
    .object({
      version: versionSchema,
      state: z.string().max(40),
      cause: refusalSchema.shape.cause.nullable(),
      heldBytes: z.int(),
      bytes: z.int(),
    })
    .nullable(),
  /** The last that it turned away before any trial, until it takes another. */
  refusal: refusalSchema.nullable(),
});
export type UpdateReport = z.infer<typeof updateReportSchema>;

/** What a box and the receiver tell each other: the box's report with its time, and the head of its assigned update. */
export const checkInSchema = z.object({ time: timeSchema, report: updateReportSchema });
export type CheckIn = z.infer<typeof checkInSchema>;
export const offerSchema = z.object({ head: z.string().max(MOST_UPDATE_BYTES).nullable() });
