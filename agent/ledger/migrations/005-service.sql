-- Every command that has come over MQTT. Rows stay, so that an id is never run twice.
CREATE TABLE commands (
  id TEXT PRIMARY KEY,
  -- JSON: the command, until it has ended.
  unfinished TEXT,
  -- JSON: its latest result, and whether the broker has that.
  result TEXT NOT NULL,
  reported INTEGER NOT NULL DEFAULT 0
) STRICT;
CREATE INDEX commands_unreported ON commands (id) WHERE NOT reported;

CREATE TABLE pauses (activity TEXT PRIMARY KEY) STRICT;

-- When each scheduled job is next due. A time that passed while the box was off is caught up.
CREATE TABLE schedule (job TEXT PRIMARY KEY, due_ms INTEGER NOT NULL) STRICT;

CREATE INDEX event_files_spooled ON event_files (bytes) WHERE path IS NOT NULL;
