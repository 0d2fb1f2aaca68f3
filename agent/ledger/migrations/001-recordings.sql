-- A drive or a folder. `key` is what it is known by, wherever it is mounted.
CREATE TABLE sources (
  id INTEGER PRIMARY KEY,
  key TEXT NOT NULL UNIQUE,
  root TEXT NOT NULL
) STRICT;

CREATE TABLE analyses (
  id TEXT PRIMARY KEY,
  model TEXT NOT NULL,
  settings TEXT NOT NULL,
  created_ms INTEGER NOT NULL
) STRICT;

CREATE TABLE recordings (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  source_id INTEGER NOT NULL REFERENCES sources,
  -- Below the source's root. Bytes, because a name need not be UTF-8.
  path BLOB NOT NULL,
  bytes INTEGER NOT NULL,
  modified_ms INTEGER NOT NULL,
  -- The file was deleted or overwritten. What was found in it still stands.
  gone INTEGER NOT NULL DEFAULT 0,
  sha256 TEXT,
  status TEXT NOT NULL,
  problem TEXT,
  -- The problem may not be the file's own, so a later scan tries again.
  retryable INTEGER NOT NULL DEFAULT 0,
  camera TEXT,
  start_ms INTEGER,
  -- JSON: where the start came from, any doubt about it, and what else the name told.
  placement TEXT,
  -- A digest of the naming settings that it was last held against.
  naming_key TEXT,
  -- JSON: the container's creation time and length, read only where the name has no time.
  header TEXT,
  duration_ms INTEGER,
  -- JSON: codec, size, clock jumps, and what had to be assumed.
  video TEXT,
  -- The analysis that last finished it, which `status` and `examined_ms` speak of.
  analysis_id TEXT REFERENCES analyses,
  examined_ms INTEGER NOT NULL DEFAULT 0,
  end_ms INTEGER AS (start_ms + coalesce(duration_ms, 0))
) STRICT;
CREATE UNIQUE INDEX recordings_by_path ON recordings (source_id, path) WHERE NOT gone;
CREATE INDEX recordings_by_hash ON recordings (sha256);
CREATE INDEX recordings_by_start ON recordings (camera, start_ms);
CREATE INDEX recordings_by_end ON recordings (camera, end_ms);
CREATE INDEX recordings_pending ON recordings (camera, start_ms) WHERE status = 'pending';

-- A recording is examined a stretch at a time, and each is a checkpoint. Here and in `tracks`, times are
-- offsets into the recording, so that correcting its start needs no new analysis.
CREATE TABLE stretches (
  recording_id INTEGER NOT NULL REFERENCES recordings ON DELETE CASCADE,
  analysis_id TEXT NOT NULL REFERENCES analyses,
  start_ms INTEGER NOT NULL,
  end_ms INTEGER NOT NULL,
  -- JSON: spans that could not be read, and spans with a useless picture, each with its cause.
  unread TEXT NOT NULL,
  faults TEXT NOT NULL,
  PRIMARY KEY (recording_id, analysis_id, start_ms)
) STRICT;

CREATE TABLE tracks (
  id INTEGER PRIMARY KEY,
  recording_id INTEGER NOT NULL REFERENCES recordings ON DELETE CASCADE,
  analysis_id TEXT NOT NULL REFERENCES analyses,
  stretch_ms INTEGER NOT NULL,
  label TEXT NOT NULL,
  -- JSON: the little that events are made from, and then every box.
  outline TEXT NOT NULL,
  points TEXT NOT NULL
) STRICT;
CREATE INDEX tracks_by_recording ON tracks (recording_id, analysis_id);
