import { codeOf, messageOf } from "../../agent/platform/errors.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import { DeliveryError, TooEarlyError } from "../../agent/uplink/destination.ts";

const UNREACHED: Record<string, string> = {
  ECONNREFUSED: "the connection was refused; check the address, and that the far end is running",
  ENOTFOUND: "its name is not known; check the address and the link",
  EAI_AGAIN: "its name cannot be looked up; the link may be down",
  ENETUNREACH: "the network cannot be reached; the link may be down",
  EHOSTUNREACH: "the host cannot be reached; the link may be down",
};

const INTERRUPTED: Record<string, string> = {
  ECONNRESET: "the connection was cut",
  EPIPE: "the connection was cut",
  ETIMEDOUT: "it did not answer in time; the link may be down",
};

/**
 * A socket's error in plain words. Nothing of the original is kept, since it can hold the request's secrets.
 */
export function explainNetworkError(error: unknown): DeliveryError {
  const code = codeOf(error) ?? "";
  const known = UNREACHED[code] ?? INTERRUPTED[code];
  if (known) return new DeliveryError("link", known);
  // TLS goes by the system clock, whatever the box knows of the time.
  const reading = `this box's clock, which reads ${isoTime(Date.now()).slice(0, 10)}`;
  if (code === "CERT_NOT_YET_VALID")
    return new TooEarlyError("link", `its certificate is not valid yet; ${reading}, is probably behind`);
  if (code === "CERT_HAS_EXPIRED")
    return new DeliveryError("settings", `its certificate has expired, unless ${reading}, is ahead`);
  if (/^ERR_SSL|^EPROTO$/.test(code)) {
    const reason = /SSL routines:[^:]*:([^:]+)/.exec(messageOf(error))?.[1] ?? code;
    return new DeliveryError("settings", `TLS failed (${reason}); check the url, cert and key settings`);
  }
  if (/CERT|SIGNATURE/.test(code)) {
    const message = `its certificate is not trusted (${messageOf(error)}); check the ca setting and the clock`;
    return new DeliveryError("settings", message);
  }
  return new DeliveryError("link", messageOf(error));
}
