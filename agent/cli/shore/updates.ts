import { existsSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { Refusal } from "../../../shore/errors.ts";
import type { UpdateStanding } from "../../../shore/review/api.ts";
import type { Store } from "../../../shore/store/store.ts";
import { assign, rollBack, type Signer, updateFileOf } from "../../../shore/updates/assigning.ts";
import { updateStandings } from "../../../shore/updates/standing.ts";
import { createKeyFile, readKeyFile } from "../../ledger/chain/signing-key.ts";
import { causeOf, UsageError } from "../../platform/errors.ts";
import { writeDurably } from "../../platform/files.ts";
import { formatBytes } from "../../platform/wording.ts";
import type { SigningKey } from "../../protocol/signatures.ts";
import type { Update } from "../../protocol/update.ts";
import { readTaughtModel } from "../../vision/taught/file.ts";
import { parseVessel } from "../options.ts";
import { oneLine, printJson, printTable } from "../output.ts";
import { requireKnownVessel, type ShoreOptions, type Subcommand, withStore } from "./store.ts";

const KEY_VARIABLE = "DECKWATCH_UPDATE_KEY_FILE";

/** The subcommands of `shore` for what is sent to the vessels. */
export function defineUpdates(subcommand: Subcommand): void {
  subcommand(
    "update-key",
    "print the public key for updates, making it if need be",
    "--data shore-data",
  ).action((options: ShoreOptions) =>
    withStore(options, { create: false }, async (store) => {
      const file = updateKeyFile(store);
      if (!existsSync(file)) {
        await writing(file, () => createKeyFile(file));
        console.error(`The private key is now in ${file}. Keep it secret, and back it up.`);
      }
      const key = updateKeyOf(store).publicKey;
      if (options.json) printJson({ key });
      else console.log(key);
    }),
  );

  subcommand(
    "assign",
    "send a vessel a taught model, or lines and masks",
    "example-1 --data shore-data --model taught/model.yaml",
  )
    .argument("<vessel>", "the vessel's name", parseVessel)
    .option("--model <file>", 'the model.yaml that "teach" wrote')
    .option("--no-model", "go back to the model of the box's own settings, by default the built-in one")
    .option("--cameras", "the lines and masks that were saved in the page's Cameras view")
    .option("--no-cameras", "go back to the lines and masks of the box's own settings")
    .action(async (vessel: string, options: ShoreOptions & { model?: string | false; cameras?: boolean }) => {
      if (options.model === undefined && options.cameras === undefined)
        throw new UsageError("Say what to assign: --model, --cameras, --no-model or --no-cameras.");
      const model = typeof options.model === "string" ? await readTaughtModel(options.model) : options.model;
      const cameras = options.cameras ? {} : options.cameras;
      await signing(vessel, options, (signer) => assign(signer, { model, cameras }));
    });

  subcommand("rollback", "assign what a vessel had before", "example-1 --data shore-data")
    .argument("<vessel>", "the vessel's name", parseVessel)
    .action((vessel: string, options: ShoreOptions) => signing(vessel, options, rollBack));

  subcommand("updates", "list what each vessel is assigned, and what it runs", "--data shore-data")
    .option("--vessel <name>", "of this vessel")
    .action((options: ShoreOptions & { vessel?: string }) =>
      withStore(options, { create: false }, async ({ database }) => {
        if (options.vessel !== undefined) await requireKnownVessel(database, options.vessel);
        const standings = await updateStandings(
          database,
          options.vessel === undefined ? undefined : [options.vessel],
        );
        if (options.json) printJson([...standings].map(([vessel, standing]) => ({ vessel, ...standing })));
        else printStandings(standings);
      }),
    );

  subcommand(
    "save-update",
    "write a vessel's update to a file, to carry aboard",
    "example-1 example-1.update --data shore-data",
  )
    .argument("<vessel>", "the vessel's name", parseVessel)
    .argument("<file>", 'where to write it, for "deckwatch update --file"')
    .action((vessel: string, target: string, options: ShoreOptions) =>
      withStore(options, { create: false }, async ({ database }) => {
        await requireKnownVessel(database, vessel);
        const { update, file } = await updateFileOf(database, vessel);
        await writing(target, () => writeDurably(target, file));
        if (options.json) printJson({ vessel, version: update.version, file: target, bytes: file.length });
        else console.log(oneLine(`Update ${update.version} is in ${target} (${formatBytes(file.length)}).`));
      }),
    );
}

/** The key is kept out of the database, so that access to the database or a backup cannot sign updates. */
function updateKeyFile({ folder, shared }: Store): string {
  const given = process.env[KEY_VARIABLE];
  if (given || !shared) return given || path.join(folder, "update.key");
  throw new Refusal(
    409,
    `Replicas do not share a data folder. Set ${KEY_VARIABLE} to the file of the key that signs updates.`,
  );
}

export function updateKeyOf(store: Store): SigningKey {
  const file = updateKeyFile(store);
  const key = readKeyFile(file);
  if (key) return key;
  if (existsSync(file))
    throw new Refusal(409, `${file} holds no Ed25519 key in PEM form. Restore it from a backup.`);
  throw new Refusal(409, 'There is no key to sign updates with. Make one with "deckwatch shore update-key".');
}

function describeContents(model: string | null, cameras: readonly string[]): string {
  const parts = [model && `the model ${model}`, cameras.length > 0 && `drawings for ${cameras.join(", ")}`];
  return parts.filter(Boolean).join(" and ") || "the box's own settings";
}

function signing(
  vessel: string,
  options: ShoreOptions,
  change: (signer: Signer) => Promise<Update>,
): Promise<void> {
  return withStore(options, { create: false }, async (store) => {
    const { database } = store;
    await requireKnownVessel(database, vessel);
    const update = await change({ database, vessel, by: os.userInfo().username, key: updateKeyOf(store) });
    const bytes = (await updateFileOf(database, vessel)).file.length;
    if (options.json) return printJson({ ...update, bytes });
    const contents = describeContents(
      update.model?.name ?? null,
      update.cameras.map(({ camera }) => camera),
    );
    console.log(
      oneLine(`${vessel} is assigned update ${update.version} (${formatBytes(bytes)}): ${contents}.`),
    );
  });
}

function printStandings(standings: Map<string, UpdateStanding>): void {
  const rows = [...standings].map(([vessel, { assigned, running, state, cause, otherRefusal }]) => [
    vessel,
    running ? `update ${running.version}` : "own settings",
    assigned
      ? `update ${assigned.version}: ${describeContents(assigned.model, assigned.cameras)}`
      : "nothing",
    [cause ? `${state}: ${cause}` : state, otherRefusal && `it refused another update: ${otherRefusal.cause}`]
      .filter(Boolean)
      .join("; "),
  ]);
  if (rows.length === 0) console.log('No updates. Make one with "shore assign".');
  else printTable([["VESSEL", "RUNS", "ASSIGNED", "STATE"], ...rows]);
}

async function writing(file: string, write: () => unknown): Promise<void> {
  try {
    await write();
  } catch (error) {
    throw new UsageError(`${file} cannot be written: ${causeOf(error)}.`);
  }
}
