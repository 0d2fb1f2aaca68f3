-- The status gives the latest catches, however many other events there have been since.
CREATE INDEX catches_by_start ON events (start_ms) WHERE kind = 'catch' AND stands;
