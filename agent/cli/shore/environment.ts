// Reads the receiver's database, bucket and broker settings from environment variables. No message here
// quotes a value, since any of them may hold a secret.

import { z } from "zod";
import type { BucketSettings, FleetSettings, PostgresSettings } from "../../../shore/fleet/settings.ts";
import { UsageError } from "../../platform/errors.ts";
import { addressOf, isLoopback, readSecret, readTls, SCHEMES, urlProblem } from "../../uplink/endpoint.ts";

type Environment = Readonly<Record<string, string | undefined>>;

const DATABASE_URL = "DECKWATCH_DATABASE_URL";
const S3_URL = "DECKWATCH_S3_URL";

/** The parameters that hosting providers put in their PostgreSQL URLs. */
const parametersSchema = z
  .strictObject({
    sslmode: z.enum(["disable", "prefer", "require", "verify-ca", "verify-full"]),
    sslrootcert: z.string(),
    channel_binding: z.enum(["disable", "prefer", "require"]),
    application_name: z.string(),
    connect_timeout: z.coerce.number().nonnegative(),
    options: z.string(),
    // Accepted and ignored. Other clients need it to work through a connection pooler.
    pgbouncer: z.string(),
  })
  .partial();

/** The variable `name`, or what is in the file that `<name>_FILE` names. */
export function variable(environment: Environment, name: string): string | undefined {
  const [value, file] = [environment[name], environment[`${name}_FILE`]];
  if (value && file) throw new UsageError(`${name} and ${name}_FILE are both set. Keep one.`);
  return file ? readSecret({ file }, `${name}_FILE`) : value?.trim() || undefined;
}

export function brokerLogin(environment: Environment): { username?: string; password?: string } {
  return {
    username: variable(environment, "DECKWATCH_MQTT_USERNAME"),
    password: variable(environment, "DECKWATCH_MQTT_PASSWORD"),
  };
}

/** Undefined where the receiver keeps everything in its folder. */
export function fleetFrom(environment: Environment): FleetSettings | undefined {
  const [databaseUrl, s3Url] = [variable(environment, DATABASE_URL), variable(environment, S3_URL)];
  if (databaseUrl && s3Url)
    return { postgres: postgresFrom(databaseUrl), bucket: bucketFrom(s3Url, environment) };
  if (databaseUrl || s3Url) throw new UsageError(`${DATABASE_URL} and ${S3_URL} go together. Set both.`);
  return undefined;
}

function parametersOf({
  hostname,
  searchParams,
}: URL): Omit<PostgresSettings, "host" | "port" | "database" | "user" | "password"> {
  const { data, error } = parametersSchema.safeParse(Object.fromEntries(searchParams));
  if (!data) {
    const [issue] = error.issues;
    const problem = issue?.path.length
      ? `${issue.path.join()}: ${issue.message}`
      : `the only parameters are ${Object.keys(parametersSchema.shape).join(", ")}`;
    throw new UsageError(`${DATABASE_URL}: ${problem}.`);
  }
  const { sslmode, sslrootcert, channel_binding: binding, application_name, connect_timeout, options } = data;
  const mayBePlain = isLoopback(hostname) && !sslrootcert && binding !== "require";
  const isPlain = sslmode === "disable" || (mayBePlain && (sslmode ?? "prefer") === "prefer");
  if (isPlain && binding === "require")
    throw new UsageError(`${DATABASE_URL}: channel_binding=require needs TLS. Leave out sslmode=disable.`);
  return {
    ssl: !isPlain && { ca: sslrootcert === "system" ? undefined : readTls({ ca: sslrootcert }).ca },
    ...(!isPlain && binding && binding !== "disable" && { channelBinding: binding }),
    ...(application_name && { application_name }),
    ...(connect_timeout && { connectionTimeoutMillis: connect_timeout * 1000 }),
    options,
  };
}

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw new UsageError(`${DATABASE_URL}: write a % in it as %25.`);
  }
}

// Every part is required, or pg would fill it in from its own variables and defaults.
function postgresFrom(text: string): PostgresSettings {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const isWhole = url?.hostname && url.username && /^\/[^/@]+$/.test(url.pathname) && !url.hash;
  if (!isWhole || !/^postgres(ql)?:$/.test(url.protocol)) {
    throw new UsageError(
      `${DATABASE_URL}: write it like postgres://USER:PASSWORD@HOST:5432/DATABASE, with signs in the password percent-encoded.`,
    );
  }
  return {
    host: decoded(url.hostname).replace(/^\[|\]$/g, ""),
    port: Number(url.port) || 5432,
    database: decoded(url.pathname.slice(1)),
    user: decoded(url.username),
    password: decoded(url.password),
    ...parametersOf(url),
  };
}

function bucketFrom(url: string, environment: Environment): BucketSettings {
  const allowPlain = environment.DECKWATCH_S3_ALLOW_PLAIN === "1";
  const problem = urlProblem(url, SCHEMES.https, allowPlain, "set DECKWATCH_S3_ALLOW_PLAIN=1");
  if (problem) throw new UsageError(`${S3_URL}: ${problem.replace("shore.example", "HOST/BUCKET")}.`);
  const word = (name: string, fallback = "") => {
    const value = variable(environment, name) ?? fallback;
    if (/^[!-~]+$/.test(value)) return value;
    throw new UsageError(`${S3_URL} needs ${name} too, as one word.`);
  };
  return {
    url: addressOf(url),
    region: word("DECKWATCH_S3_REGION", "us-east-1"),
    accessKeyId: word("DECKWATCH_S3_ACCESS_KEY_ID"),
    secretAccessKey: word("DECKWATCH_S3_SECRET_ACCESS_KEY"),
  };
}
