-- Parts of a camera's timeline that have changed since its events were last worked out.
CREATE TABLE changed_spans (
  id INTEGER PRIMARY KEY,
  camera TEXT NOT NULL,
  start_ms INTEGER NOT NULL,
  end_ms INTEGER NOT NULL
) STRICT;

CREATE TABLE events (
  id TEXT PRIMARY KEY,
  kind TEXT NOT NULL,
  camera TEXT,
  label TEXT NOT NULL,
  analysis_id TEXT REFERENCES analyses,
  start_ms INTEGER NOT NULL,
  end_ms INTEGER NOT NULL,
  -- JSON: the finding as last worked out, which may be ahead of what was published.
  finding TEXT NOT NULL,
  -- draft -> published, and back on a change; obsolete -> withdrawn once it is no longer found.
  state TEXT NOT NULL,
  -- JSON: the latest revision as it crosses the link. Null until it is first published.
  message TEXT,
  -- Published, and neither withdrawn nor replaced by a later analysis.
  stands INTEGER NOT NULL DEFAULT 0,
  -- What its files were cut from and for. While that stays the same, they are kept. Empty if some
  -- footage was out of reach.
  cut_key TEXT
) STRICT;
CREATE INDEX events_by_start ON events (start_ms, id);
CREATE INDEX events_by_end ON events (camera, end_ms);
CREATE INDEX events_by_state ON events (state, start_ms);
CREATE INDEX events_standing ON events (kind) WHERE stands;
CREATE INDEX events_uncut ON events (id) WHERE cut_key = '';

CREATE TABLE event_files (
  event_id TEXT NOT NULL REFERENCES events,
  kind TEXT NOT NULL,
  -- Below the state folder. Null once the file has been pruned.
  path TEXT,
  bytes INTEGER NOT NULL,
  sha256 TEXT NOT NULL,
  PRIMARY KEY (event_id, kind)
) STRICT;

-- Files that may lie in the spool though no event owns them: about to be adopted, or just let go.
CREATE TABLE loose_files (path TEXT PRIMARY KEY) STRICT;
