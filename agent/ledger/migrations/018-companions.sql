-- Point clouds, volumes and photos that lie beside the video, and the annotations that lie beside those.
-- A file that changes gets a new row, and its old one is marked as gone.
CREATE TABLE companions (
  id INTEGER PRIMARY KEY,
  source_id INTEGER NOT NULL REFERENCES sources,
  path BLOB NOT NULL,
  bytes INTEGER NOT NULL,
  modified_ms INTEGER NOT NULL,
  gone INTEGER NOT NULL DEFAULT 0,
  sha256 TEXT NOT NULL,
  kind TEXT NOT NULL,
  -- Of an annotation: the path of the file that it goes with.
  annotates BLOB,
  -- What is wrong with its header.
  problem TEXT,
  -- JSON: when a photo says that it was taken.
  taken TEXT,
  -- The naming settings that gave it the next three. The note is a doubt about its time, or why it has none.
  naming_key TEXT NOT NULL,
  device TEXT,
  time_ms INTEGER,
  note TEXT,
  -- Rows are signed in batches, each known by the id of its first.
  batch INTEGER NOT NULL
) STRICT;
CREATE INDEX companions_by_path ON companions (source_id, path);
CREATE INDEX companions_by_time ON companions (time_ms) WHERE time_ms NOT NULL;
CREATE INDEX companions_by_hash ON companions (sha256);
CREATE INDEX companion_annotations ON companions (source_id, annotates) WHERE annotates NOT NULL;

-- The companions that events list. One is copied into the spool only when it is to be sent.
CREATE TABLE companion_copies (
  sha256 TEXT PRIMARY KEY,
  bytes INTEGER NOT NULL,
  -- Below the state folder.
  path TEXT NOT NULL,
  -- listed -> spooled -> pruned.
  state TEXT NOT NULL DEFAULT 'listed',
  -- Why a listed companion could not be copied. It is left alone until this is cleared.
  problem TEXT
) STRICT;
CREATE INDEX companion_copies_by_state ON companion_copies (state);
CREATE INDEX failed_companion_copies ON companion_copies (problem) WHERE problem NOT NULL;

CREATE TRIGGER companion_copy_changed AFTER UPDATE OF state ON companion_copies BEGIN
  UPDATE spool_total SET bytes = bytes + new.bytes * ((new.state = 'spooled') - (old.state = 'spooled'));
END;
