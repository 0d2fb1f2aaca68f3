import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { Bucket, PART_BYTES } from "../../shore/fleet/bucket.ts";
import { sha256Of } from "../support/outbox.ts";

type Answer = [status: number, body?: string];

const errorOf = (code: string) => `<Error><Code>${code}</Code><Message>the key is OURKEY</Message></Error>`;
const USUAL: Record<string, Answer> = {
  start: [200, "<InitiateMultipartUploadResult><UploadId>7</UploadId></InitiateMultipartUploadResult>"],
  complete: [200, "<CompleteMultipartUploadResult><ETag>whole</ETag></CompleteMultipartUploadResult>"],
};

function callOf({ method = "", url = "" }: IncomingMessage): string {
  if (url.includes("uploadId=")) return { PUT: "part", POST: "complete", DELETE: "abort" }[method] ?? method;
  return method === "POST" ? "start" : method;
}

/** A bucket on a server that gives these answers, and none at all for null. */
async function bucketWith(answers: Record<string, Answer | null> = {}, path = "/bucket") {
  const seen: { call: string; request: IncomingMessage; body: Buffer }[] = [];
  const server = createServer(async (request, response) => {
    const call = callOf(request);
    seen.push({ call, request, body: await buffer(request) });
    if (answers[call] === null) return;
    const [status, body] = answers[call] ?? USUAL[call] ?? [200];
    response.writeHead(status, { ...(call === "part" && { etag: '"part"' }), location: "/moved" }).end(body);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`;
  const bucket = new Bucket({ url, region: "auto", accessKeyId: "OURKEY", secretAccessKey: "secret" });
  return { bucket, server, seen, calls: () => seen.map(({ call }) => call) };
}

async function* content(bytes: number, failure?: Error) {
  yield Buffer.alloc(bytes, 1);
  if (failure) throw failure;
}

test.each(["", "/bucket", "/bucket/a/prefix"])(
  "a name is appended to a URL whose path is %j",
  async (path) => {
    const { bucket, seen } = await bucketWith({}, path);
    await bucket.put("files/a.jpg", Buffer.from("still"));
    expect(seen.map(({ request }) => request.url?.split("?")[0])).toEqual([`${path}/files/a.jpg`]);
  },
);

test("parts are of one size, and are signed plainly with our settings, whatever the environment says", async () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv("AWS_REGION", "other");
  vi.stubEnv("AWS_USE_FIPS_ENDPOINT", "true");
  vi.stubEnv("AWS_USE_DUALSTACK_ENDPOINT", "true");
  vi.stubEnv("AWS_REQUEST_CHECKSUM_CALCULATION", "WHEN_SUPPORTED");
  const { bucket, seen, calls } = await bucketWith();
  await bucket.putStream("a", content(2 * PART_BYTES + 7));
  expect(calls()).toEqual(["start", "part", "part", "part", "complete"]);
  expect(seen.slice(1, 4).map(({ body }) => body.length)).toEqual([PART_BYTES, PART_BYTES, 7]);
  for (const { request, body } of seen) {
    expect(request.headers.authorization).toMatch(/Credential=OURKEY\/\d+\/auto\/s3\//);
    expect(request.headers["x-amz-content-sha256"]).toBe(sha256Of(body));
    expect(Object.keys(request.headers).join()).not.toMatch(/checksum|trailer|expect/);
  }
});

test.each<[Answer, string]>([
  [
    [403, errorOf("InvalidAccessKeyId")],
    "403 (InvalidAccessKeyId); check the key, its rights and the region",
  ],
  [[404, errorOf("NoSuchBucket")], "404 (NoSuchBucket)"],
  [[503, errorOf("SlowDown")], "503 (SlowDown)"],
  [[502, "<html><body>Bad gateway<hr></body></html>"], "502"],
  [[500, "not XML"], "500"],
  [[307], "307"],
])("the answer %j is told by its status and code, and not tried again", async (answer, told) => {
  const { bucket, calls } = await bucketWith({ GET: answer });
  await expect(bucket.get("a")).rejects.toHaveProperty("message", `the bucket answered ${told}`);
  expect(calls()).toEqual(["GET"]);
});

test("an object that is missing is no error", async () => {
  const { bucket } = await bucketWith({ GET: [404, errorOf("NoSuchKey")], HEAD: [404] });
  expect([await bucket.get("a"), await bucket.sizeOf("a")]).toEqual([undefined, undefined]);
});

test("a source that fails aborts the upload, and is the failure told even if aborting fails too", async () => {
  const { bucket, calls } = await bucketWith({ abort: [500, errorOf("InternalError")] });
  const failure = new Error("wrong hash");
  await expect(bucket.putStream("a", content(7, failure))).rejects.toBe(failure);
  expect(calls()).toEqual([]);
  await expect(bucket.putStream("a", content(PART_BYTES + 7, failure))).rejects.toBe(failure);
  expect(calls()).toEqual(["start", "part", "abort"]);
});

test.each([
  ["", "503 (InternalError)"],
  ["\n", "200"],
])("an error that follows a status of 200, and ends in %j, fails the upload", async (end, told) => {
  const { bucket, calls } = await bucketWith({ complete: [200, errorOf("InternalError") + end] });
  await expect(bucket.putStream("a", content(PART_BYTES + 7))).rejects.toThrow(`the bucket answered ${told}`);
  expect(calls().at(-1)).toBe("abort");
});

test("a bucket that is silent or gone cannot be reached", async () => {
  const { bucket, server } = await bucketWith({ HEAD: null });
  onTestFinished(() => void vi.useRealTimers());
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  server.once("request", () => vi.advanceTimersByTime(30_000));
  await expect(bucket.sizeOf("a")).rejects.toThrow(
    "the bucket cannot be reached (it did not answer in time)",
  );
  server.close().closeAllConnections();
  await expect(bucket.remove("a")).rejects.toThrow(/^the bucket cannot be reached \(/);
});
