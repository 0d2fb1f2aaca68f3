import { text } from "node:stream/consumers";
import { type Command, InvalidArgumentError } from "commander";
import type { Precision } from "../../shore/review/api.ts";
import {
  addReviewer,
  listReviewers,
  newSecret,
  removeReviewer,
  reviewerSchema,
} from "../../shore/review/reviewers.ts";
import { precisionByLabel } from "../../shore/review/verdicts.ts";
import { UsageError } from "../platform/errors.ts";
import { printJson, printTable } from "./output.ts";
import { type ShoreOptions, withStore } from "./shore-store.ts";

const PASSWORD_LENGTH = { least: 12, most: 256 };

export function parseReviewer(name: string): string {
  const { data, error } = reviewerSchema.safeParse(name);
  if (error) throw new InvalidArgumentError(`Please ${error.issues[0]?.message}.`);
  return data;
}

async function readPassword(): Promise<string> {
  const password = (await text(process.stdin)).replace(/[\r\n]+$/, "");
  const { least, most } = PASSWORD_LENGTH;
  if (password.length >= least && password.length <= most && !/[\p{Cc}\uFFFD]/u.test(password))
    return password;
  throw new UsageError(
    `The password on standard input must be one line of ${least} to ${most} characters, in UTF-8.`,
  );
}

function printPrecision(labels: Precision[]): void {
  const rows = labels.map(({ kind, label, events, confirmed, relabelled, rejected, precision }) => [
    ...[kind, label, events, confirmed, relabelled, rejected].map(String),
    precision?.toFixed(3) ?? "not reviewed",
  ]);
  if (rows.length === 0) console.log("No detections have arrived.");
  else printTable([["KIND", "LABEL", "EVENTS", "CONFIRMED", "RELABELLED", "REJECTED", "PRECISION"], ...rows]);
}

/** The subcommands of `shore` that serve the review page. */
export function defineReviewing(
  subcommand: (name: string, summary: string, example: string) => Command,
): void {
  subcommand("add-reviewer", "print a new reviewer's password", "reviewer-1 --data shore-data")
    .argument("<name>", "the name to sign in with", parseReviewer)
    .option("--replace", "end the present password and its sessions")
    .option("--password-stdin", "read the password from standard input, and print none")
    .action(async (name: string, options: ShoreOptions & { replace?: boolean; passwordStdin?: boolean }) => {
      const made = options.passwordStdin ? undefined : newSecret();
      const password = made ?? (await readPassword());
      await withStore(options, { create: true }, ({ database }) =>
        addReviewer(database, { name, password }, options),
      );
      if (options.json) printJson({ name, password: made });
      else if (made) console.log(made);
    });

  subcommand("remove-reviewer", "end a reviewer's account and sessions", "reviewer-1 --data shore-data")
    .argument("<name>", "the reviewer, whose verdicts stay", parseReviewer)
    .action((name: string, options: ShoreOptions) =>
      withStore(options, { create: false }, async ({ database }) => {
        if (!(await removeReviewer(database, name)))
          throw new UsageError(`There is no reviewer ${name}. "shore reviewers" lists them.`);
        if (options.json) printJson({ name });
      }),
    );

  subcommand("reviewers", "list the reviewers", "--data shore-data").action((options: ShoreOptions) =>
    withStore(options, { create: false }, async ({ database }) => {
      const names = await listReviewers(database);
      if (options.json) printJson(names.map((name) => ({ name })));
      else console.log(names.join("\n") || 'No reviewers. Add one with "shore add-reviewer".');
    }),
  );

  subcommand("precision", "show each label's precision, from the verdicts", "--data shore-data")
    .option("--vessel <name>", "on this vessel")
    .action((options: ShoreOptions & { vessel?: string }) =>
      withStore(options, { create: false }, async ({ database }) =>
        (options.json ? printJson : printPrecision)(await precisionByLabel(database, options.vessel)),
      ),
    );
}
