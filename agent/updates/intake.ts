// Verifies and stores updates that arrive over the link or in a file, and records refusals. An update's head
// is its signed description, which names the weights by their hash.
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

/**
 * Takes the head that shore offers. Weights that are on board already, whole or in part, are not fetched
 * again.
 */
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

/** Stores the weights received so far for a verified head. Once complete, they are checked against it. */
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

/** Takes a whole update file, as from a USB stick. Returns the refusal, or undefined if it is accepted. */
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

/** Takes the update left at `handedFile`. False if there is none. Throws if the update is refused. */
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

/**
 * Identifies a refused update. It covers the key and the vessel's name, so that the update is reconsidered
 * once either has been corrected.
 */
function fingerprintOf({ settings }: IntakeParts, head: string): string {
  return sha256OfJson([head, settings.vessel, settings.updates.key]);
}

/** Records and logs a refusal. Given the `head`, it also keeps the update from being downloaded again. */
export function refuse(parts: IntakeParts, refusal: UpdateRefusal, head = ""): UpdateRefusal {
  const { version, cause } = refusal;
  noteRefusal(parts.ledger, { version, cause, fingerprint: fingerprintOf(parts, head) });
  parts.log.warn(`${version ? `Update ${version}` : "An update"} was refused: ${cause}.`);
  return refusal;
}
