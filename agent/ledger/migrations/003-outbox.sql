-- Everything that is meant to leave the box. An entry stays once it is delivered, for `resync` and for
-- destinations added later. A new version gets a new id, so a late receipt for the old one changes nothing.
CREATE TABLE outbox (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  kind TEXT NOT NULL,
  subject_id TEXT NOT NULL,
  label TEXT,
  bytes INTEGER NOT NULL,
  -- JSON: a report. Events and their files have tables of their own.
  body TEXT,
  -- Follows from `routes` and `deliveries`. It is stored so that the backlog is found by index.
  waiting INTEGER NOT NULL DEFAULT 1,
  UNIQUE (subject_id, kind)
) STRICT;
CREATE INDEX outbox_waiting ON outbox (kind, bytes) WHERE waiting;

-- Which destination takes which kinds, as of the last sync: a scan runs without uplink settings.
CREATE TABLE routes (
  kind TEXT NOT NULL,
  destination TEXT NOT NULL,
  PRIMARY KEY (kind, destination)
) STRICT;

CREATE TABLE deliveries (
  outbox_id INTEGER NOT NULL REFERENCES outbox ON DELETE CASCADE,
  destination TEXT NOT NULL,
  delivered INTEGER NOT NULL DEFAULT 0,
  -- Attempts that failed over this entry, and not over the link.
  failures INTEGER NOT NULL DEFAULT 0,
  PRIMARY KEY (outbox_id, destination)
) STRICT, WITHOUT ROWID;

CREATE TABLE link_usage (
  profile TEXT PRIMARY KEY,
  day_bytes INTEGER NOT NULL,
  month_bytes INTEGER NOT NULL,
  -- The time that the counts speak of, and what the box's clock read then.
  at_ms INTEGER NOT NULL,
  clock_ms INTEGER NOT NULL
) STRICT;

-- At most one row: the link profile that a command chose.
CREATE TABLE chosen_profile (name TEXT NOT NULL) STRICT;

-- Files that a person asked for, which go on any link profile. The event need not be published yet.
CREATE TABLE requested_files (
  event_id TEXT NOT NULL,
  kind TEXT NOT NULL,
  PRIMARY KEY (event_id, kind)
) STRICT;
