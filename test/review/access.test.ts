import { execFileSync } from "node:child_process";
import path from "node:path";
import { fastify } from "fastify";
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { addVessel } from "../../shore/receiving/vessels.ts";
import { SESSION_MS } from "../../shore/review/reviewers.ts";
import { reviewRoutes } from "../../shore/review/routes/routes.ts";
import { SIGN_INS_PER_MINUTE } from "../../shore/review/routes/sessions.ts";
import { startServer } from "../../shore/server.ts";
import type { Store } from "../../shore/store/store.ts";
import { deckwatch, deckwatchJson, ROOT } from "../support/cli.ts";
import { sampleEvent } from "../support/outbox.ts";
import { VESSEL } from "../support/receiver.ts";
import { ACCOUNT, postSession, signedIn, startReviewing } from "./reviewer.ts";

const PARAMETERS: Record<string, string> = {
  vessel: VESSEL,
  id: "event-0",
  kind: "still",
  format: "bookmarks",
};
const OPEN = ["GET /", "HEAD /", "GET /assets/*", "HEAD /assets/*", "POST /api/session"];

/** Asked of the server itself, so that a route that is added later is tested too. */
async function guardedRoutes(store: Store) {
  const routes: { method: string; url: string }[] = [];
  const app = fastify().addHook("onRoute", ({ method, url }) => {
    for (const one of [method].flat()) if (!OPEN.includes(`${one} ${url}`)) routes.push({ method: one, url });
  });
  await app.register(reviewRoutes, store);
  await app.close();
  return routes.map(({ method, url }) => ({
    method,
    url: url.replace(/:(\w+)/g, (_, name) => PARAMETERS[name] ?? ""),
  }));
}

test("no route but the page and signing in answers without a session, or to any vessel's token", async () => {
  const { url, store, https, receive } = await startReviewing();
  await receive([sampleEvent(0)]);
  const routes = await guardedRoutes(store);
  const cookieName = (await signedIn(url)).cookie.split("=")[0];
  const tokens = [https.token, await addVessel(store.database, "example-2")];
  const credentials = [
    {},
    ...tokens.flatMap((token) => [
      { authorization: `Bearer ${token}` },
      { cookie: `${cookieName}=${token}` },
    ]),
  ];
  expect(routes.length).toBeGreaterThan(20);
  for (const route of routes) {
    for (const headers of credentials)
      expect((await fetch(url + route.url, { method: route.method, headers })).status, route.url).toBe(401);
  }
  expect((await postSession(url, { name: VESSEL, password: https.token })).status).toBe(401);
});

test("a reviewer's session does not open the vessels' routes", async () => {
  const { url } = await startReviewing();
  const { cookie } = await signedIn(url);
  const headers = { cookie, authorization: `Bearer ${cookie.split("=")[1]}` };
  expect((await fetch(`${url}/v1/vessel`, { headers })).status).toBe(401);
});

test("nothing is written without the session's CSRF token, or from another site", async () => {
  const { url, store } = await startReviewing();
  const [{ cookie, csrf }, other] = [await signedIn(url), await signedIn(url)];
  const forgeries = [
    {},
    { "deckwatch-csrf": other.csrf },
    { "deckwatch-csrf": csrf, "sec-fetch-site": "same-site" },
  ];
  const writing = (await guardedRoutes(store)).filter(({ method }) => !["GET", "HEAD"].includes(method));
  expect(writing.length).toBeGreaterThan(4);
  for (const route of writing) {
    for (const forgery of forgeries) {
      const init = { method: route.method, headers: { cookie, ...forgery } };
      expect((await fetch(url + route.url, init)).status, route.url).toBe(403);
    }
  }
  expect((await postSession(url, ACCOUNT, { "sec-fetch-site": "cross-site" })).status).toBe(403);
  expect((await postSession(url, ACCOUNT, { "content-type": "text/plain" })).status).toBe(400);
});

test("the cookie is hidden from scripts and other sites, and kept to HTTPS behind a proxy", async () => {
  const { url } = await startReviewing();
  const cookie = (await postSession(url, ACCOUNT, { origin: "https://shore.example" })).headers.get(
    "set-cookie",
  );
  expect(cookie?.split("; ")).toEqual(expect.arrayContaining(["HttpOnly", "Secure", "SameSite=Strict"]));
});

test("the page may load and run nothing but its own files, and no other file is served", async () => {
  const { url } = await startReviewing();
  const policy = (await fetch(url)).headers.get("content-security-policy") ?? "";
  expect(policy.split(";")).toEqual(
    expect.arrayContaining(["default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"]),
  );
  expect(policy).not.toMatch(/unsafe|\*|https?:|data:/);
  for (const name of ["..%2Freviewers.ts", "..%2Freviewers.js", ""])
    expect((await fetch(`${url}/assets/${name}`)).ok).toBe(false);
});

test("a wrong name and a wrong password get one answer, and guessing is cut short", async () => {
  const { url } = await startReviewing();
  const refusal = async (account: object) => (await postSession(url, account)).text();
  expect(await refusal({ ...ACCOUNT, name: "nobody" })).toBe(
    await refusal({ ...ACCOUNT, password: "wrong" }),
  );
  for (let tries = 2; tries < SIGN_INS_PER_MINUTE; tries++) await refusal({ name: "", password: "" });
  const answer = await postSession(url);
  expect([answer.status, await answer.text()]).toEqual([429, expect.stringContaining("Try again in")]);
});

test("an oversized body is refused", async () => {
  const { url } = await startReviewing();
  expect((await postSession(url, { ...ACCOUNT, password: "x".repeat(5000) })).status).toBe(413);
});

test("a session holds on every replica, until it is signed out or has expired", async () => {
  const { url, store } = await startReviewing();
  const server = await startServer(store, { host: "127.0.0.1", port: 0 }, pino());
  onTestFinished(server.close);
  const [first, second] = [await signedIn(url), await signedIn(url)];
  const cookie = first.cookie.replace(new URL(url).port, new URL(server.url).port);
  expect((await fetch(`${server.url}/api/fleet`, { headers: { cookie } })).status).toBe(200);
  await first.call("DELETE", "session");
  expect([(await first.call("GET", "fleet")).status, (await second.call("GET", "fleet")).status]).toEqual([
    401, 200,
  ]);
  vi.setSystemTime(Date.now() + SESSION_MS);
  expect((await second.call("GET", "fleet").finally(vi.useRealTimers)).status).toBe(401);
});

test("reviewers are added, given a new password and removed beside a running receiver", async () => {
  const { url, data } = await startReviewing();
  const shore = (...args: string[]) => deckwatch("shore", ...args, "--data", data);
  const name = "prüfer-2";
  const first = await signedIn(url, { name, password: (await shore("add-reviewer", name)).stdout.trim() });
  expect(await first.get("session")).toMatchObject({ name });
  expect(await shore("add-reviewer", name)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("--replace"),
  });

  const args = ["shore", "add-reviewer", name, "--replace", "--password-stdin", "--data", data];
  const input = "\uFEFFsaved with Notepad\r\n";
  execFileSync(process.execPath, [path.join(ROOT, "dist/agent/cli/main.js"), ...args], { input });
  const second = await signedIn(url, { name, password: "saved with Notepad" });
  expect([(await first.call("GET", "fleet")).status, (await second.call("GET", "fleet")).status]).toEqual([
    401, 200,
  ]);
  expect(await deckwatch(...args)).toMatchObject({ code: 2, stderr: expect.stringContaining("12 to 256") });

  await shore("remove-reviewer", name);
  expect((await second.call("GET", "fleet")).status).toBe(401);
  expect(await deckwatchJson("shore", "reviewers", "--data", data)).toEqual([{ name: ACCOUNT.name }]);
});

test("an account that is limited to a vessel learns nothing of any other, by any route", async () => {
  const { url, store, receive, data } = await startReviewing();
  await receive([sampleEvent(0)]);
  await receive([sampleEvent(0, { label: "bird" })], "example-2");
  const shore = (...args: string[]) => deckwatch("shore", ...args, "owner", "--data", data);
  const password = (await shore("add-reviewer", "--vessel", "example-2")).stdout.trim();
  const { call, get } = await signedIn(url, { name: "owner", password });
  const routes = (await guardedRoutes(store)).map((route) => ({
    ...route,
    url: route.url.replace("/api/", ""),
  }));
  for (const { method, url } of routes.filter((route) => route.url.includes(VESSEL))) {
    const answer = await call(method, url);
    const text = method === "HEAD" ? "" : `No vessel called ${VESSEL} is known here.`;
    expect([answer.status, await answer.text()], url).toEqual([404, text]);
  }
  // A route that is added without a vessel in its path has to be thought about here.
  const fleetWide = new Set(routes.map((route) => route.url).filter((route) => !route.includes(VESSEL)));
  expect([...fleetWide].sort()).toEqual(["fleet", "precision", "session", "species", "zones"]);
  expect([await get("fleet"), await get("precision")]).toMatchObject([
    [{ name: "example-2" }],
    [{ label: "bird" }],
  ]);
  const judging = ["shore", "judge", "event-0", "--vessel", VESSEL, "--as", "owner", "--data", data];
  expect((await deckwatch(...judging)).stderr).toContain("may not change the record");

  await shore("add-reviewer", "--replace");
  expect(await deckwatchJson("shore", "reviewers", "--data", data)).toContainEqual({
    name: "owner",
    vessels: ["example-2"],
  });
});

test("a read-only account looks and exports, and changes nothing by any route", async () => {
  const { store, receive, data, reviewer } = await startReviewing();
  await receive([sampleEvent(0)]);
  const { call, get } = await reviewer();
  await deckwatch("shore", "set-access", ACCOUNT.name, "--read-only", "--data", data);
  expect((await get(`vessels/${VESSEL}/events`)).total).toBe(1);
  const writing = (await guardedRoutes(store)).filter(
    ({ method, url }) => !["GET", "HEAD"].includes(method) && url.includes(VESSEL),
  );
  for (const { method, url } of writing)
    expect((await call(method, url.replace("/api/", ""))).status, url).toBe(
      url.includes("exports") ? 200 : 403,
    );
  expect((await call("DELETE", "session")).status).toBe(200);
});
