// What a box takes in, by link or from a file, and what it turns away.
import { existsSync, readFileSync, rmSync } from "node:fs";
import path from "node:path";
import type { Logger } from "pino";
import type { Ledger } from "../ledger/ledger.ts";
import {
  dropDownload,
  heldUpdates,
  holdUpdate,
  lastRefusal,
  noteRefusal,
  weightsOf,
} from "../ledger/updates.ts";
import { sha256OfJson } from "../protocol/chain.ts";
import { checkHead, splitUpdateFile, type Update, type UpdateRefusal, updateIn } from "../protocol/update.ts";
import { hashOf } from "../vision/taught/file.ts";
import type { UpdateSettings } from "./settings.ts";

export interface IntakeParts {
  ledger: Ledger;
  settings: { vessel?: string; updates: UpdateSettings };
  log: Logger;
}

const DAMAGED = "its weights are not those that were signed";

/** Takes the head that shore offers. Weights that are on board already, whole or in part, are not fetched again. */
export function takeHead(parts: IntakeParts, head: string): void {
  const { ledger } = parts;
  const held = heldUpdates(ledger);
  if (
    held.some((one) => one.head === head) ||
    lastRefusal(ledger)?.fingerprint === fingerprintOf(parts, head)
  )
    return;
  const checked = check(parts, head);
  if ("cause" in checked) refuse(parts, checked, head);
  else {
    const twin = held.find(({ model }) => model?.sha256 === checked.model?.sha256);
    takeWeights(parts, head, twin ? weightsOf(ledger, twin.version) : Buffer.alloc(0));
  }
}

/** Takes all that has arrived of the weights of a head that has passed. */
export function takeWeights(parts: IntakeParts, head: string, weights: Buffer): void {
  const update = updateIn(head);
  if (weights.length < (update.model?.bytes ?? 0)) holdUpdate(parts.ledger, head, weights, "downloading");
  else if (areSigned(weights, update)) holdUpdate(parts.ledger, head, weights, "ready");
  else {
    parts.ledger.transaction(() => {
      dropDownload(parts.ledger);
      refuse(parts, { version: update.version, cause: DAMAGED }, head);
    });
  }
}

/** Takes a whole update, as from a stick. Gives the refusal, if it is one. */
export function takeFile(parts: IntakeParts, file: Buffer): UpdateRefusal | undefined {
  const { head, weights } = splitUpdateFile(file);
  const checked = check(parts, head);
  if ("cause" in checked) return refuse(parts, checked);
  if (!areSigned(weights, checked)) return refuse(parts, { version: checked.version, cause: DAMAGED });
  holdUpdate(parts.ledger, head, weights, "ready");
  return undefined;
}

/** Where a command on the box leaves a file for the service, since no command may name a path. */
export function handedFile(stateFolder: string): string {
  return path.join(stateFolder, "update.handed");
}

/** False if no file has been left. Throws if it is refused. */
export function takeHandedFile(parts: IntakeParts): boolean {
  const file = handedFile(parts.ledger.stateFolder);
  if (!existsSync(file)) return false;
  const refusal = takeFile(parts, readFileSync(file));
  rmSync(file);
  if (refusal) throw new Error(refusal.cause);
  return true;
}

function check({ ledger, settings }: IntakeParts, head: string): Update | UpdateRefusal {
  const highestVersion = heldUpdates(ledger).find(({ state }) => state !== "downloading")?.version ?? 0;
  return checkHead(head, { vessel: settings.vessel, key: settings.updates.key, highestVersion });
}

function areSigned(weights: Buffer, { model }: Update): boolean {
  return model ? hashOf(weights) === model.sha256 : weights.length === 0;
}

/** It includes the settings, so that an update is looked at again once a wrong key or name has been put right. */
function fingerprintOf({ settings }: IntakeParts, head: string): string {
  return sha256OfJson([head, settings.vessel, settings.updates.key]);
}

/** With its head, the refusal also keeps the update from being downloaded again. */
export function refuse(parts: IntakeParts, refusal: UpdateRefusal, head = ""): UpdateRefusal {
  const { version, cause } = refusal;
  noteRefusal(parts.ledger, { version, cause, fingerprint: fingerprintOf(parts, head) });
  parts.log.warn(`${version ? `Update ${version}` : "An update"} was refused: ${cause}.`);
  return refusal;
}
