-- Files that were deleted for lack of room before they had been delivered.
CREATE TABLE dropped_files (
  event_id TEXT NOT NULL,
  kind TEXT NOT NULL,
  bytes INTEGER NOT NULL,
  -- Where its footage was then. Null if that had been overwritten.
  source_id INTEGER,
  PRIMARY KEY (event_id, kind),
  FOREIGN KEY (event_id, kind) REFERENCES event_files ON DELETE CASCADE
) STRICT;
CREATE INDEX dropped_files_by_source ON dropped_files (source_id, kind);
