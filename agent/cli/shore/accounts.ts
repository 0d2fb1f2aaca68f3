// The subcommands of `shore` for reviewers' accounts, and for the precision that their verdicts give.

import { text } from "node:stream/consumers";
import { type Command, InvalidArgumentError } from "commander";
import { type Precision, precisionByLabel } from "../../../shore/review/queries/verdicts.ts";
import {
  type Access,
  addReviewer,
  findReviewer,
  listReviewers,
  newSecret,
  removeReviewer,
  reviewerSchema,
  setAccess,
} from "../../../shore/review/reviewers.ts";
import { UsageError } from "../../platform/errors.ts";
import { parseVessel } from "../options.ts";
import { printJson, printTable } from "../output.ts";
import { type ShoreOptions, type Subcommand, warnOfUnknownVessels, withStore } from "./store.ts";

const PASSWORD_LENGTH = { least: 12, most: 256 };

interface AccessOptions extends ShoreOptions {
  vessel?: string[];
  readOnly?: boolean;
}

export function defineAccounts(subcommand: Subcommand): void {
  withAccessOptions(
    subcommand("add-reviewer", "print a new reviewer's password", "reviewer-1 --data shore-data"),
  )
    .argument("<name>", "the name to sign in with", parseReviewer)
    .option("--replace", "end the present password and its sessions")
    .option("--password-stdin", "read the password from standard input, and print none")
    .action(async (name: string, options: AccessOptions & { replace?: boolean; passwordStdin?: boolean }) => {
      const access = {
        ...(options.vessel && { vessels: options.vessel }),
        ...(options.readOnly && { readOnly: true }),
      };
      const made = options.passwordStdin ? undefined : newSecret();
      const password = made ?? (await readPassword());
      await withStore(options, { create: true }, async ({ database }) => {
        await addReviewer(database, { name, password, ...access }, options);
        await warnOfUnknownVessels(database, options.vessel);
      });
      if (options.json) printJson({ name, password: made });
      else if (made) console.log(made);
    });

  withAccessOptions(
    subcommand(
      "set-access",
      "set what a reviewer may see and do",
      "reviewer-1 --data shore-data --vessel example-1",
    ),
  )
    .argument("<name>", "the reviewer, who has no limits but those given here", parseReviewer)
    .action((name: string, options: AccessOptions) =>
      withStore(options, { create: false }, async ({ database }) => {
        await setAccess(database, name, { vessels: options.vessel, readOnly: options.readOnly });
        const reviewer = await findReviewer(database, name);
        if (!reviewer) throw new UsageError(`There is no reviewer ${name}. "shore reviewers" lists them.`);
        await warnOfUnknownVessels(database, options.vessel);
        if (options.json) printJson(reviewer);
        else console.log(`${name}: ${describeAccess(reviewer) || "no limits"}`);
      }),
    );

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
      const reviewers = await listReviewers(database);
      if (options.json) printJson(reviewers);
      else if (reviewers.length === 0) console.log('No reviewers. Add one with "shore add-reviewer".');
      else printTable(reviewers.map((reviewer) => [reviewer.name, describeAccess(reviewer)]));
    }),
  );

  subcommand("precision", "show each label's precision, from the verdicts", "--data shore-data")
    .option("--vessel <name>", "on this vessel")
    .action((options: ShoreOptions & { vessel?: string }) =>
      withStore(options, { create: false }, async ({ database }) => {
        const vessels = options.vessel === undefined ? undefined : [options.vessel];
        (options.json ? printJson : printPrecision)(await precisionByLabel(database, vessels));
        await warnOfUnknownVessels(database, vessels);
      }),
    );
}

export function parseReviewer(name: string): string {
  const { data, error } = reviewerSchema.safeParse(name);
  if (error) throw new InvalidArgumentError(`Please ${error.issues[0]?.message}.`);
  return data;
}

function withAccessOptions(command: Command): Command {
  return command
    .option(
      "--vessel <name>",
      "see only this vessel; give it again for each",
      (name, sofar: string[] = []) => [...sofar, parseVessel(name)],
    )
    .option("--read-only", "look and export, but change nothing");
}

function describeAccess({ vessels, readOnly }: Access): string {
  return [readOnly && "read-only", vessels?.join(", ")].filter(Boolean).join("; ");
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
