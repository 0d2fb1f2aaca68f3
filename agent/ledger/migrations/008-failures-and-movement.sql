-- A digest of the Deckwatch and the ffmpeg that could not read it. Any others get a try of their own.
ALTER TABLE recordings ADD COLUMN failed_with TEXT;

-- For how long the picture moved, and for how much of that a person was seen. Null where people were not looked for.
ALTER TABLE stretches ADD COLUMN moving_ms INTEGER;
ALTER TABLE stretches ADD COLUMN crewed_ms INTEGER;
