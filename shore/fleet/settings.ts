export interface PostgresSettings {
  host: string;
  port: number;
  database: string;
  user: string;
  password: string;
  /** The server's certificate is always checked, against `ca` (PEM text) if that is given. */
  ssl: false | { ca?: string };
}

export interface BucketSettings {
  /** What an object's name is appended to, after a slash. */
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
