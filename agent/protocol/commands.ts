import { z } from "zod";

const MAX_COMMAND_BYTES = 4096;
const TIME_HINT = "write it like 2025-03-26T14:40:00Z";

const idSchema = z.union([z.string().min(1).max(128), z.int().transform(String)]);
const instantSchema = z.union(
  [z.iso.datetime({ offset: true }), z.iso.datetime({ offset: true, precision: -1 }), z.iso.date()],
  TIME_HINT,
);

export const ACTIVITIES = ["analysis", "uplink"] as const;
export type Activity = (typeof ACTIVITIES)[number];

// Strict, because a misspelt `dryRun` must not start the real thing.
function command<Name extends string, Shape extends z.ZodRawShape>(name: Name, shape: Shape) {
  return z.strictObject({
    id: idSchema,
    command: z.literal(name),
    issued: instantSchema.optional(),
    expires: instantSchema.optional(),
    ...shape,
  });
}

const COMMANDS = [
  command("status", {}),
  command("rescan", {}),
  command("reanalyse", {}),
  command("resync", {
    all: z.boolean().optional(),
    since: instantSchema.optional(),
    dryRun: z.boolean().optional(),
  }),
  command("pause", { only: z.enum(ACTIVITIES).optional() }),
  command("resume", { only: z.enum(ACTIVITIES).optional() }),
  command("profile", { name: z.string().min(1).nullable() }),
  command("fetch", { camera: z.string().min(1), start: instantSchema, end: instantSchema }),
  command("clip", { event: z.string().min(1) }),
  command("companions", { event: z.string().min(1) }),
  command("update", {}),
  command("rollback", {}),
] as const;

/** A message on the `commands` topic. */
export const commandSchema = z.discriminatedUnion(
  "command",
  COMMANDS,
  `choose one of ${COMMANDS.map(({ shape }) => shape.command.value).join(", ")}`,
);
export type Command = z.infer<typeof commandSchema>;
export type CommandNamed<Name extends Command["command"]> = Extract<Command, { command: Name }>;

/** A message on the `results` topic. What a command gives back lies beside these fields. */
export const resultSchema = z.looseObject({
  id: z.string(),
  state: z.enum(["running", "done", "failed"]),
  /** Why it failed. */
  error: z.string().optional(),
});
export type Result = z.infer<typeof resultSchema>;

/** What `resync` gives back as `comparisons`, one for each destination. */
export const comparisonSchema = z.looseObject({
  name: z.string(),
  address: z.string(),
  compared: z.boolean(),
  checkedItems: z.int(),
  missingItems: z.int(),
  missingBytes: z.number(),
  unavailableItems: z.int(),
  problem: z.string().nullable(),
});

/** A parsed command, or why it is refused. A refusal has the message's id if it had one. */
export type Reading = { command: Command } | { id?: string; refusal: string };

export function readCommand(payload: Buffer): Reading {
  if (payload.length > MAX_COMMAND_BYTES) return { refusal: `it is longer than ${MAX_COMMAND_BYTES} bytes` };
  const json = parseJson(payload);
  if (json === undefined) return { refusal: 'it is not JSON, such as {"id":"7","command":"status"}' };
  const id = z.object({ id: idSchema }).safeParse(json).data?.id;
  if (id === undefined) return { refusal: 'it needs an "id" of up to 128 characters' };
  const { data, error } = commandSchema.safeParse(json);
  if (data) return { command: data };
  const faults = error.issues.map(({ path, message }) => [...path, message].join(": "));
  return { id, refusal: faults.join("; ").replaceAll("Invalid input: ", "") };
}

/** Undefined for anything but JSON. A byte-order mark at the start of a Buffer is ignored. */
export function parseJson(payload: Buffer | string): unknown {
  try {
    return JSON.parse(typeof payload === "string" ? payload : new TextDecoder().decode(payload));
  } catch {
    return undefined;
  }
}

/** Why it is too late to run a command, if it is. Its own `expires` beats the vessel's limit on age. */
export function staleness({ issued, expires }: Command, nowMs: number, maxAgeHours: number) {
  if (expires) return Date.parse(expires) < nowMs ? `it expired at ${expires}` : undefined;
  const isOld = issued && nowMs - Date.parse(issued) > maxAgeHours * 3_600_000;
  return isOld ? `it was issued more than ${maxAgeHours} hours ago` : undefined;
}
