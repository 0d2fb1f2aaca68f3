// The subcommands of `shore` that do for scripts what the page does.
import { type Command, InvalidArgumentError, Option } from "commander";
import { type Author, undo } from "../../../shore/record/acts.ts";
import { historyOf, type Step, type Unmatched, unmatchedOf } from "../../../shore/record/history.ts";
import { addCatch, type Change, changeSchema, judge, merge, split } from "../../../shore/record/judging.ts";
import { requireCatch, vesselWith } from "../../../shore/record/lookup.ts";
import { findReviewer, maySee } from "../../../shore/review/reviewers.ts";
import type { Database } from "../../../shore/store/database.ts";
import { UsageError } from "../../platform/errors.ts";
import { FATES } from "../../protocol/event.ts";
import { CONDITIONS } from "../../protocol/review/entries.ts";
import { printLines } from "../listing/catches.ts";
import { parseTime } from "../options.ts";
import { printJson, printTable } from "../output.ts";
import { parseReviewer } from "./accounts.ts";
import { requireKnownVessel, type ShoreOptions, type Subcommand, withStore } from "./store.ts";

interface ChangeOptions extends ShoreOptions, Omit<Change, "lengthCm" | "state"> {
  as: string;
  length?: number;
}

interface JudgeOptions extends ChangeOptions {
  vessel?: string;
  reject?: boolean;
  merge?: string;
  split?: boolean;
}

export function defineJudging(subcommand: Subcommand): void {
  withChangeOptions(
    subcommand(
      "judge",
      "confirm, correct or reject a catch",
      "ID --data shore-data --as reviewer-1 --species YFT",
    ),
  )
    .argument("<id>", "the catch, or another event that a model found")
    .addOption(
      new Option("--reject", "it is no catch").conflicts([
        "species",
        "fate",
        "count",
        "length",
        "condition",
        "merge",
        "split",
      ]),
    )
    .addOption(new Option("--merge <id>", "it and this catch are one animal").conflicts("split"))
    .option("--split", "it is several animals")
    .option("--vessel <name>", "whose it is, if two vessels have the id")
    .action(judgeOne);

  withChangeOptions(
    subcommand(
      "add-catch",
      "add a catch that the model missed",
      "--data shore-data --vessel example-1 --camera stern --time 2025-03-26T14:40:31Z --as reviewer-1",
    ),
  )
    .requiredOption("--vessel <name>", "the vessel")
    .requiredOption("--camera <name>", "the camera that shows it")
    .requiredOption("--time <time>", "when it is at the rail, in UTC", parseTime)
    .action((options: ChangeOptions & { vessel: string; camera: string; time: number }) =>
      withStore(options, { create: false }, async ({ database }) => {
        const author = await authorOf(database, options.vessel, options.as);
        const { id, entries } = await addCatch(
          author,
          { camera: options.camera, timeMs: options.time },
          changeFrom(options),
        );
        await printOutcome(author, id, entries, options);
      }),
    );

  subcommand("history", "list who changed what, and when", "--data shore-data --vessel example-1")
    .requiredOption("--vessel <name>", "the vessel")
    .option("--unmatched", "list the judgements that no event matches any longer")
    .action((options: ShoreOptions & { vessel: string; unmatched?: boolean }) =>
      withStore(options, { create: false }, async ({ database }) => {
        await requireKnownVessel(database, options.vessel);
        if (options.unmatched)
          (options.json ? printJson : printUnmatched)(await unmatchedOf(database, options.vessel));
        else (options.json ? printJson : printHistory)(await historyOf(database, options.vessel));
      }),
    );

  subcommand(
    "undo",
    "take back an entry of the history",
    "ENTRY --data shore-data --vessel example-1 --as reviewer-1",
  )
    .argument("<entry>", 'its id, as "shore history" lists it')
    .requiredOption("--vessel <name>", "the vessel")
    .requiredOption("--as <name>", "who takes it back", parseReviewer)
    .action((entry: string, options: ShoreOptions & { vessel: string; as: string }) =>
      withStore(options, { create: false }, async ({ database }) => {
        const entries = await undo(await authorOf(database, options.vessel, options.as), [entry]);
        if (options.json) printJson({ entries });
        else console.log(`${entry} is undone.`);
      }),
    );
}

/**
 * A reviewer's name needs no account, since whoever has the data folder can do anything. If the name has an
 * account, that account's limits apply.
 */
export async function authorOf(database: Database, vessel: string, by: string): Promise<Author> {
  await requireKnownVessel(database, vessel);
  const account = await findReviewer(database, by);
  if (account && (account.readOnly || !maySee(account, vessel)))
    throw new UsageError(`${by} may not change the record of ${vessel}.`);
  return { database, vessel, by };
}

function parseAmount(text: string): number {
  if (/^\d+([.,]\d{1,2})?$/.test(text)) return Number(text.replace(",", "."));
  throw new InvalidArgumentError("Give a number.");
}

function withChangeOptions(command: Command): Command {
  return command
    .requiredOption("--as <name>", "who judges", parseReviewer)
    .option("--species <name>", 'an FAO code or a common name, or "unidentified"')
    .addOption(new Option("--fate <fate>", "what became of it").choices(FATES))
    .option("--count <n>", "how many animals it is", parseAmount)
    .option("--length <cm>", "its length", parseAmount)
    .addOption(new Option("--condition <state>", "how it was when caught").choices(CONDITIONS))
    .option("--comment <text>", "a remark");
}

function changeFrom({ species, fate, count, length, condition, comment }: ChangeOptions): Change {
  const { data, error } = changeSchema.safeParse({
    species,
    fate,
    count,
    lengthCm: length,
    condition,
    comment,
  });
  if (data) return data;
  throw new UsageError(
    `--${String(error.issues[0]?.path[0]).replace("Cm", "")}: ${error.issues[0]?.message}`,
  );
}

/** Prints the catch's line as it now stands. For another kind of event, only confirms the verdict. */
async function printOutcome(
  { database, vessel }: Author,
  id: string,
  entries: string[],
  options: ShoreOptions,
) {
  const isOther = await database
    .selectFrom("marks")
    .select("kind")
    .where((where) => where.and({ vessel, entry_id: entries[0] ?? "" }))
    .where("kind", "!=", "catch")
    .executeTakeFirst();
  const line = isOther ? undefined : (await requireCatch(database, vessel, id)).line;
  if (options.json) printJson({ id, ...line, vessel, entries });
  else if (line) printLines([{ ...line, vessel }]);
  else console.log(`The verdict on ${isOther?.kind} ${id} is recorded.`);
}

async function judgeOne(id: string, options: JudgeOptions): Promise<void> {
  const change = changeFrom(options);
  const isChanging = Object.values(change).some((value) => value !== undefined);
  if ((options.merge || options.split) && isChanging)
    throw new UsageError("Merge or split first, and set the rest in a second command.");
  await withStore(options, { create: false }, async ({ database }) => {
    const author = await authorOf(database, options.vessel ?? (await vesselWith(database, id)), options.as);
    const entries = await (options.merge
      ? merge(author, [id, options.merge])
      : options.split
        ? split(author, id)
        : judge(author, [id], { ...change, state: options.reject ? "rejected" : undefined }));
    await printOutcome(author, id, entries, options);
  });
}

function printHistory(steps: Step[]): void {
  const rows = steps.map(({ at, by, subject, change, undone, id }) => [
    at,
    by,
    id,
    subject,
    undone ? `${change} (undone)` : change,
  ]);
  if (rows.length === 0) console.log("Nothing has been reviewed.");
  else printTable([["AT", "BY", "ENTRY", "OF", "CHANGE"], ...rows]);
}

function printUnmatched(lost: Unmatched[]): void {
  const rows = lost.map(({ time, camera, kind, judgement, by, id }) => [
    time,
    camera ?? "",
    kind,
    judgement,
    by,
    id,
  ]);
  if (rows.length === 0) console.log("Every judgement matches an event.");
  else printTable([["TIME", "CAMERA", "KIND", "JUDGEMENT", "BY", "ID"], ...rows]);
}
