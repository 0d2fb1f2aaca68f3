-- Running totals, so that the status costs the same however much the ledger holds. Triggers keep them.
CREATE TABLE event_totals (kind TEXT PRIMARY KEY, events INTEGER NOT NULL) STRICT, WITHOUT ROWID;
INSERT INTO event_totals SELECT kind, count(*) FROM events WHERE stands GROUP BY kind;
DROP INDEX events_standing;

CREATE TRIGGER event_added AFTER INSERT ON events WHEN new.stands BEGIN
  INSERT INTO event_totals VALUES (new.kind, 1) ON CONFLICT DO UPDATE SET events = events + 1;
END;
CREATE TRIGGER event_changed AFTER UPDATE OF stands ON events WHEN new.stands != old.stands BEGIN
  INSERT INTO event_totals VALUES (new.kind, new.stands - old.stands)
  ON CONFLICT DO UPDATE SET events = events + excluded.events;
END;
CREATE TRIGGER event_removed AFTER DELETE ON events WHEN old.stands BEGIN
  UPDATE event_totals SET events = events - 1 WHERE kind = old.kind;
END;

-- One row: the size of the files that have not been pruned.
CREATE TABLE spool_total (bytes INTEGER NOT NULL) STRICT;
INSERT INTO spool_total SELECT coalesce(sum(bytes), 0) FROM event_files WHERE path IS NOT NULL;
DROP INDEX event_files_spooled;

CREATE TRIGGER file_added AFTER INSERT ON event_files WHEN new.path NOT NULL BEGIN
  UPDATE spool_total SET bytes = bytes + new.bytes;
END;
CREATE TRIGGER file_changed AFTER UPDATE OF path, bytes ON event_files BEGIN
  UPDATE spool_total SET bytes = bytes + new.bytes * (new.path NOT NULL) - old.bytes * (old.path NOT NULL);
END;
CREATE TRIGGER file_removed AFTER DELETE ON event_files WHEN old.path NOT NULL BEGIN
  UPDATE spool_total SET bytes = bytes - old.bytes;
END;

-- What waits in the outbox. The label is empty for entries that have none.
CREATE TABLE backlog (
  kind TEXT NOT NULL,
  label TEXT NOT NULL,
  items INTEGER NOT NULL,
  bytes INTEGER NOT NULL,
  PRIMARY KEY (kind, label)
) STRICT, WITHOUT ROWID;
INSERT INTO backlog SELECT kind, coalesce(label, ''), count(*), sum(bytes) FROM outbox WHERE waiting GROUP BY 1, 2;

CREATE TRIGGER entry_added AFTER INSERT ON outbox WHEN new.waiting BEGIN
  INSERT INTO backlog VALUES (new.kind, coalesce(new.label, ''), 1, new.bytes)
  ON CONFLICT DO UPDATE SET items = items + 1, bytes = bytes + excluded.bytes;
END;
CREATE TRIGGER entry_changed AFTER UPDATE OF waiting ON outbox WHEN new.waiting != old.waiting BEGIN
  INSERT INTO backlog
  VALUES (new.kind, coalesce(new.label, ''), new.waiting - old.waiting, (new.waiting - old.waiting) * new.bytes)
  ON CONFLICT DO UPDATE SET items = items + excluded.items, bytes = bytes + excluded.bytes;
END;
CREATE TRIGGER entry_removed AFTER DELETE ON outbox WHEN old.waiting BEGIN
  UPDATE backlog SET items = items - 1, bytes = bytes - old.bytes
  WHERE kind = old.kind AND label = coalesce(old.label, '');
END;

-- The oldest entries of each row of `backlog`, and those whose failures give them another place in the queue.
DROP INDEX outbox_waiting;
CREATE INDEX outbox_waiting ON outbox (kind, coalesce(label, '')) WHERE waiting;
CREATE INDEX deliveries_failed ON deliveries (destination) WHERE failures > 0;
-- A full spool is searched for something to prune every few seconds, when nearly everything may be waiting.
CREATE INDEX outbox_sent ON outbox (id) WHERE NOT waiting;

-- Every fix from gpsd looks for the events around it, on any camera.
CREATE INDEX events_by_span ON events (end_ms, start_ms);
