-- Updates from shore whose signature was good. The highest that is 'active' runs, so a switch changes one row.
CREATE TABLE updates (
  version INTEGER PRIMARY KEY,
  state TEXT NOT NULL,
  -- Why it waits, or why it does not run.
  cause TEXT,
  -- The command that rolled it back, which may be run again after a kill.
  command_id TEXT,
  -- Set while its model works. Found set at a start, it shows that the process died meanwhile.
  at_work INTEGER NOT NULL DEFAULT 0,
  -- Failures and such deaths in a row.
  failures INTEGER NOT NULL DEFAULT 0,
  head TEXT NOT NULL,
  -- As many of their bytes as have arrived.
  weights BLOB NOT NULL
) STRICT;

-- The last update that was turned away. Its version may be forged, so it has no place above.
CREATE TABLE update_refusal (
  -- A digest of its head, and of the settings that it was held against.
  fingerprint TEXT NOT NULL,
  version INTEGER,
  cause TEXT NOT NULL
) STRICT;
