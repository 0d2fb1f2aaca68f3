import { expect, test } from "vitest";
import { fleetFrom } from "../../agent/cli/shore/environment.ts";
import { put, tempFolder } from "../support/folders.ts";

const SOUND = {
  DECKWATCH_DATABASE_URL: "postgres://shore:s3cret%40@db.example/fleet",
  DECKWATCH_S3_URL: "https://s3.example/bucket/",
  DECKWATCH_S3_ACCESS_KEY_ID: "id",
  DECKWATCH_S3_SECRET_ACCESS_KEY: "s3cret",
};

test("other programs' variables do not turn the fleet's store on", () => {
  expect(fleetFrom({ PGHOST: "db", DATABASE_URL: "postgres://db", DECKWATCH_S3_URL: "" })).toBeUndefined();
});

test("a secret may be in a file, and a database beyond this machine is reached by TLS", () => {
  const file = put(tempFolder(), "key", "\ufefffrom-file\r\n");
  expect(
    fleetFrom({ ...SOUND, DECKWATCH_S3_SECRET_ACCESS_KEY: "", DECKWATCH_S3_SECRET_ACCESS_KEY_FILE: file }),
  ).toEqual({
    postgres: {
      host: "db.example",
      port: 5432,
      database: "fleet",
      user: "shore",
      password: "s3cret@",
      ssl: {},
    },
    bucket: {
      url: "https://s3.example/bucket",
      region: "us-east-1",
      accessKeyId: "id",
      secretAccessKey: "from-file",
    },
  });
});

test.each([
  ["db.example/fleet?sslmode=require&channel_binding=require", { ssl: {}, channelBinding: "require" }],
  ["localhost/fleet?channel_binding=require", { ssl: {}, channelBinding: "require" }],
  ["localhost/fleet?sslmode=prefer&pgbouncer=true", { ssl: false }],
  ["db.example/fleet?sslrootcert=system&connect_timeout=5", { ssl: {}, connectionTimeoutMillis: 5000 }],
  ["db.example/fleet?options=endpoint%3Dcalm-sea", { options: "endpoint=calm-sea" }],
])("the URL of a hosted database is taken as it is: %s", (rest, postgres) => {
  expect(fleetFrom({ ...SOUND, DECKWATCH_DATABASE_URL: `postgres://shore@${rest}` })).toMatchObject({
    postgres,
  });
});

test.each([
  [
    { DECKWATCH_DATABASE_URL: "postgres://shore@db/fleet?sslmode=disable&channel_binding=require" },
    /needs TLS/,
  ],
  [{ DECKWATCH_DATABASE_URL: "postgres://shore@db/fleet?sslmode=s3cret" }, /sslmode: .*verify-full/],
  [{ DECKWATCH_S3_URL: "" }, /go together/],
  [{ DECKWATCH_S3_URL: "bucket" }, /like https:\/\/HOST\/BUCKET/],
  [{ DECKWATCH_S3_URL: "http://s3.example/bucket" }, /not encrypted/],
  [{ DECKWATCH_S3_ACCESS_KEY_ID: "", AWS_ACCESS_KEY_ID: "id" }, /needs DECKWATCH_S3_ACCESS_KEY_ID/],
  [{ DECKWATCH_S3_URL_FILE: "url" }, /both set/],
  [{ DECKWATCH_DATABASE_URL: "postgres:///fleet" }, /write it like/],
  [{ DECKWATCH_DATABASE_URL: "postgres://db.example/fleet" }, /write it like/],
  [{ DECKWATCH_DATABASE_URL: "postgres://shore:s3cret@db.example" }, /write it like/],
  [{ DECKWATCH_DATABASE_URL: "postgres://shore:a@s3cret/b@db.example" }, /percent-encoded/],
  [{ DECKWATCH_DATABASE_URL: "postgres://shore:s3cret%@db.example/fleet" }, /%25/],
  [{ DECKWATCH_DATABASE_URL: "postgres://shore@db.example/fleet?password=s3cret" }, /only parameters/],
])("%j is refused, without its secrets", (change, message) => {
  const read = () => fleetFrom({ ...SOUND, ...change });
  expect(read).toThrow(message);
  expect(read).not.toThrow(/s3cret/);
});
