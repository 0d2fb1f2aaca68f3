import cookie from "@fastify/cookie";
import rateLimit from "@fastify/rate-limit";
import type { FastifyInstance, FastifyRequest } from "fastify";
import { z } from "zod";
import { Refusal } from "../../errors.ts";
import type { Session } from "../api.ts";
import type { ReviewParts } from "../parts.ts";
import { unknownVessel } from "../queries/fleet.ts";
import {
  maySee,
  type Reviewer,
  reviewerSchema,
  reviewerWithSession,
  SESSION_MS,
  sha256Of,
  signIn,
  signOut,
} from "../reviewers.ts";

declare module "fastify" {
  interface FastifyRequest {
    /** Who is signed in. */
    reviewer: Reviewer;
  }
  interface FastifyContextConfig {
    /** The route is not a GET, but changes no vessel's data, so a read-only account may use it. */
    isHarmless?: boolean;
  }
}

export const SIGN_INS_PER_MINUTE = 10;
const PATH = "/api/session";
const CSRF_HEADER = "deckwatch-csrf";

const credentialsSchema = z.object({ name: z.string().trim(), password: z.string() });

function csrfOf(token: string): string {
  return sha256Of(`csrf ${token}`);
}

// Browsers keep cookies by host and ignore the port, so two servers on one machine need different names.
function cookieName({ port }: FastifyRequest): string {
  return port ? `deckwatch-${port}` : "deckwatch";
}

function tokenOf(request: FastifyRequest): string {
  return request.cookies[cookieName(request)] ?? "";
}

/** Adds the routes for signing in and out, and makes every route of `app` check the session and access. */
export async function requireSession(app: FastifyInstance, { database, tools }: ReviewParts): Promise<void> {
  const describe = ({ name, readOnly = false }: Reviewer, token: string): Session => {
    return { name, readOnly, csrf: csrfOf(token), formats: tools?.formats ?? [] };
  };
  await app.register(cookie);
  await app.register(rateLimit, {
    global: false,
    errorResponseBuilder: (_request, { after }) =>
      new Refusal(429, `There were too many attempts to sign in. Try again in ${after}.`),
  });

  app.decorateRequest("reviewer");
  app.addHook("onRequest", async (request) => {
    const { method, headers, routeOptions } = request;
    const isWriting = method !== "GET" && method !== "HEAD";
    if (isWriting && (headers["sec-fetch-site"] ?? "same-origin") !== "same-origin")
      throw new Refusal(403, "The request came from another site.");
    // Signing in needs no CSRF token: it takes JSON, which no other site can send without CORS.
    if (method === "POST" && routeOptions.url === PATH) return;
    const token = tokenOf(request);
    const reviewer = token && (await reviewerWithSession(database, token));
    if (!reviewer) throw new Refusal(401, "Sign in first.");
    if (isWriting && headers[CSRF_HEADER] !== csrfOf(token))
      throw new Refusal(403, "The request does not belong to this session. Reload the page.");
    // The same answer as for a vessel that does not exist, so that an owner learns nothing of the others.
    const { vessel } = request.params as { vessel?: string };
    if (vessel !== undefined && !maySee(reviewer, vessel)) throw unknownVessel(vessel);
    if (isWriting && reviewer.readOnly && !routeOptions.config.isHarmless)
      throw new Refusal(403, "This account may look, but not change anything.");
    request.reviewer = reviewer;
  });

  const config = { rateLimit: { max: SIGN_INS_PER_MINUTE, timeWindow: 60_000 } };
  app.post(PATH, { config }, async (request, reply) => {
    const credentials = credentialsSchema.parse(request.body);
    const name = reviewerSchema.safeParse(credentials.name).data;
    const token = name && (await signIn(database, name, credentials.password));
    const reviewer = token && (await reviewerWithSession(database, token));
    if (!token || !reviewer) throw new Refusal(401, "The name or the password is wrong.");
    reply.setCookie(cookieName(request), token, {
      // With no path given, the cookie applies to the API's path, whatever prefix a proxy gives that.
      httpOnly: true,
      sameSite: "strict",
      secure: request.protocol === "https" || request.headers.origin?.startsWith("https:"),
      maxAge: SESSION_MS / 1000,
    });
    return describe(reviewer, token);
  });

  app.get(PATH, async (request) => describe(request.reviewer, tokenOf(request)));

  app.delete(PATH, { config: { isHarmless: true } }, async (request, reply) => {
    await signOut(database, tokenOf(request));
    reply.setCookie(cookieName(request), "", { maxAge: 0 });
    return {};
  });
}
