-- Every file that was looked at as a log, so that an unchanged one is not read again.
CREATE TABLE logs (
  id INTEGER PRIMARY KEY,
  -- Null for gpsd, and for a file that was imported by name.
  source_id INTEGER REFERENCES sources,
  -- Below the source's root, or else absolute.
  path BLOB NOT NULL,
  -- The size and time of the file, and the settings, when it was last read.
  file_key TEXT NOT NULL DEFAULT '',
  settings_key TEXT NOT NULL DEFAULT '',
  problem TEXT,
  -- As of the last time it was read to its end. The format is null for an unrelated file.
  format TEXT,
  samples INTEGER NOT NULL DEFAULT 0,
  samples_sha256 TEXT,
  -- JSON: how many entries were skipped, by cause.
  skipped TEXT NOT NULL DEFAULT '{}'
) STRICT;
CREATE INDEX logs_by_path ON logs (source_id, path);

-- What one pass over a log added. A long pass takes many transactions, so its rows count only once it is whole.
CREATE TABLE imports (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  log_id INTEGER NOT NULL REFERENCES logs,
  whole INTEGER NOT NULL DEFAULT 0,
  -- The file has since been reused for another period.
  rotated INTEGER NOT NULL DEFAULT 0,
  fixes INTEGER NOT NULL DEFAULT 0,
  readings INTEGER NOT NULL DEFAULT 0,
  intervals INTEGER NOT NULL DEFAULT 0,
  start_ms INTEGER,
  end_ms INTEGER,
  -- JSON: the hours since 1970 that its rows speak of.
  hours TEXT NOT NULL DEFAULT '[]'
) STRICT;
CREATE INDEX imports_by_log ON imports (log_id);
CREATE INDEX imports_not_whole ON imports (id) WHERE NOT whole;

CREATE TABLE fixes (
  time_ms INTEGER NOT NULL,
  import_id INTEGER NOT NULL,
  lat REAL NOT NULL,
  lon REAL NOT NULL,
  speed_knots REAL,
  PRIMARY KEY (time_ms, import_id)
) STRICT, WITHOUT ROWID;

CREATE TABLE readings (
  name TEXT NOT NULL,
  time_ms INTEGER NOT NULL,
  import_id INTEGER NOT NULL,
  -- How long it stands if no other follows.
  hold_ms INTEGER NOT NULL,
  -- JSON: a number, a boolean or a text.
  value TEXT NOT NULL,
  PRIMARY KEY (name, time_ms, import_id)
) STRICT, WITHOUT ROWID;

CREATE TABLE intervals (
  -- Null where a threshold found it.
  import_id INTEGER,
  kind TEXT NOT NULL,
  name TEXT NOT NULL,
  start_ms INTEGER NOT NULL,
  end_ms INTEGER NOT NULL
) STRICT;
CREATE INDEX intervals_by_end ON intervals (end_ms);

-- Zone events and thresholds are worked out from a summary of each hour. A summary depends on nothing but
-- its hour, so logs may arrive in any order, and a new fix costs one hour's work.
CREATE TABLE hour_summaries (hour INTEGER PRIMARY KEY, summary TEXT NOT NULL) STRICT;
CREATE TABLE changed_hours (hour INTEGER PRIMARY KEY) STRICT;

-- At most one row: a digest of the settings and zones that events were last described by.
CREATE TABLE voyage_basis (digest TEXT NOT NULL) STRICT;
