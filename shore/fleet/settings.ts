export interface PostgresSettings {
  host: string;
  port: number;
  database: string;
  user: string;
  password: string;
  /** The server's certificate is always checked, against `ca` (PEM text) if that is given. */
  ssl: false | { ca?: string };
  /** Channel binding makes the log-in prove that nobody is intercepting the TLS connection. */
  channelBinding?: "prefer" | "require";
  application_name?: string;
  connectionTimeoutMillis?: number;
  /** Passed to the server at log-in. Some hosts find the database by it. */
  options?: string;
}

export interface BucketSettings {
  /** The base URL. An object's URL is this, a slash and the object's name. */
  url: string;
  region: string;
  accessKeyId: string;
  secretAccessKey: string;
}

/** What replicas share, in place of SQLite and a folder. */
export interface FleetSettings {
  postgres: PostgresSettings;
  bucket: BucketSettings;
}
