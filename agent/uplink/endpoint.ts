import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { z } from "zod";
import { causeOf, messageOf, UsageError } from "../platform/errors.ts";
import { decodeText, ILLEGIBLE, isLegible } from "../platform/text.ts";
import { pathFrom } from "../platform/yaml.ts";

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d+){3}|::1|\[::1\])$/i.test(host);
}

/** A URL without its credentials, fit for logs. */
export function addressOf(url: string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname.replace(/\/+$/, "")}`;
}

export const SCHEMES = {
  mqtt: { secure: ["mqtts:", "wss:"], plain: ["mqtt:", "ws:"] },
  https: { secure: ["https:"], plain: ["http:"] },
};
type Schemes = (typeof SCHEMES)["mqtt"];

/** What is wrong with a URL, if anything. `optIn` is how the user would allow plain text. */
export function urlProblem(text: string, schemes: Schemes, allowPlain: boolean, optIn: string) {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url?.hostname || ![...schemes.secure, ...schemes.plain].includes(url.protocol)) {
    return `write it like ${schemes.secure[0]}//shore.example`;
  }
  if (schemes.plain.includes(url.protocol) && !isLoopback(url.hostname) && !allowPlain) {
    return `${url.protocol}// is not encrypted. Use ${schemes.secure[0]}//, or ${optIn} on a private network`;
  }
  return undefined;
}

export function secretSchema(folder: string) {
  return z.union(
    [
      z.string().min(1),
      z.strictObject({ file: pathFrom(folder) }),
      z.strictObject({ env: z.string().min(1) }),
    ],
    "give it as text in quotes, as { file: PATH } or as { env: NAME }",
  );
}
type Secret = z.infer<ReturnType<typeof secretSchema>>;

function readText(file: string): string {
  try {
    return decodeText(readFileSync(file));
  } catch (error) {
    throw new UsageError(`${file} cannot be read: ${causeOf(error)}.`);
  }
}

/** Secrets are read only by the commands that use them, so a scan needs no access to them. */
export function readSecret(secret: Secret, key: string): string {
  if (typeof secret === "string") return secret;
  const value = ("file" in secret ? readText(secret.file) : process.env[secret.env])?.trim();
  // Only a warning: a garbled secret breaks the link, but analysis has to go on.
  if (value && !isLegible(value)) console.error(`${key} will probably be refused: ${ILLEGIBLE}.`);
  if (value) return value;
  const where = "file" in secret ? `${secret.file} is empty` : `the variable ${secret.env} is not set`;
  throw new UsageError(`${key}: ${where}. Put the secret there.`);
}

/** A private authority to trust, and a certificate and key to present: as paths, or as their PEM text. */
export interface Tls {
  ca?: string;
  cert?: string;
  key?: string;
}

export function readTls(files: Tls): Tls {
  if (!files.cert !== !files.key) {
    throw new UsageError(`${files.cert ?? files.key}: a certificate and its key go together. Give both.`);
  }
  const [ca, cert, key] = [files.ca, files.cert, files.key].map((file) => file && readText(file));
  try {
    // OpenSSL passes over an authority that it cannot parse, and would blame the server later.
    if (ca !== undefined) new X509Certificate(ca);
  } catch {
    throw new UsageError(`${files.ca} is not a certificate in PEM form.`);
  }
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw new UsageError(
      `${files.cert} and ${files.key} are not a PEM certificate and its unencrypted key (${messageOf(error)}).`,
    );
  }
  return { ca, cert, key };
}
