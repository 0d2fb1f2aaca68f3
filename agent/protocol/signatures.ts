import { createPublicKey, type KeyObject, verify } from "node:crypto";

/** An Ed25519 pair. */
export interface SigningKey {
  secret: KeyObject;
  /** In hexadecimal. */
  publicKey: string;
}

/** Whether the holder of `publicKey` signed the statement. The signature is in base64url. */
export function isSignedBy(publicKey: string, statement: Buffer, signature: string): boolean {
  const x = Buffer.from(publicKey, "hex").toString("base64url");
  try {
    const key = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
    return verify(null, statement, key, Buffer.from(signature, "base64url"));
  } catch {
    return false;
  }
}
