import type { BucketSettings, FleetSettings, PostgresSettings } from "../../shore/fleet/settings.ts";
import { UsageError } from "../platform/errors.ts";
import { addressOf, isLoopback, readSecret, readTls, SCHEMES, urlProblem } from "../uplink/endpoint.ts";

// No message here quotes a value, since any of them may hold a secret.

type Environment = Readonly<Record<string, string | undefined>>;

const DATABASE_URL = "DECKWATCH_DATABASE_URL";
const S3_URL = "DECKWATCH_S3_URL";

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

function tlsFor({ hostname, searchParams }: URL): PostgresSettings["ssl"] {
  const { sslmode, sslrootcert, ...others } = Object.fromEntries(searchParams);
  const mode = sslmode ?? (isLoopback(hostname) && !sslrootcert ? "disable" : "verify-full");
  if (Object.keys(others).length > 0 || !["disable", "require", "verify-full"].includes(mode)) {
    throw new UsageError(
      `${DATABASE_URL}: the only parameters are sslmode (verify-full or disable) and sslrootcert.`,
    );
  }
  return mode !== "disable" && { ca: readTls({ ca: sslrootcert }).ca };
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
    ssl: tlsFor(url),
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

/** Undefined where the receiver keeps everything in its folder. */
export function fleetFrom(environment: Environment): FleetSettings | undefined {
  const [databaseUrl, s3Url] = [variable(environment, DATABASE_URL), variable(environment, S3_URL)];
  if (databaseUrl && s3Url)
    return { postgres: postgresFrom(databaseUrl), bucket: bucketFrom(s3Url, environment) };
  if (databaseUrl || s3Url) throw new UsageError(`${DATABASE_URL} and ${S3_URL} go together. Set both.`);
  return undefined;
}
