import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject } from "node:crypto";
import { closeSync, fsyncSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { causeOf, codeOf, UsageError } from "../../platform/errors.ts";
import type { SigningKey } from "../../protocol/signatures.ts";

export function keyFile(stateFolder: string): string {
  return path.join(stateFolder, "signing.key");
}

/** The box's key. */
export function readSigningKey(stateFolder: string): SigningKey | undefined {
  return readKeyFile(keyFile(stateFolder));
}

/** Undefined if the file is absent or holds no key. */
export function readKeyFile(file: string): SigningKey | undefined {
  try {
    const secret = createPrivateKey(readFileSync(file));
    return secret.asymmetricKeyType === "ed25519" ? withPublicKey(secret) : undefined;
  } catch (error) {
    if (codeOf(error) === "ENOENT" || !(error instanceof Error && "syscall" in error)) return undefined;
    throw new UsageError(`${file} cannot be read: ${causeOf(error)}. Run this as the user who owns it.`);
  }
}

/** Synchronous, since the key has to be on disk before the transaction that first uses it commits. */
export function createKeyFile(file: string): SigningKey {
  const { privateKey } = generateKeyPairSync("ed25519");
  const partial = `${file}.partial`;
  rmSync(partial, { force: true });
  writeFileSync(partial, privateKey.export({ type: "pkcs8", format: "pem" }), { mode: 0o600, flush: true });
  renameSync(partial, file);
  const folder = openSync(path.dirname(file), "r");
  try {
    fsyncSync(folder);
  } finally {
    closeSync(folder);
  }
  return withPublicKey(privateKey);
}

function withPublicKey(secret: KeyObject): SigningKey {
  const { x = "" } = createPublicKey(secret).export({ format: "jwk" });
  return { secret, publicKey: Buffer.from(x, "base64url").toString("hex") };
}
