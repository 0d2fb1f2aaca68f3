-- The names that the code and the manual use.
ALTER TABLE stretches RENAME TO segments;
ALTER TABLE tracks RENAME COLUMN stretch_ms TO segment_ms;
ALTER TABLE tracks RENAME COLUMN outline TO summary;
ALTER TABLE logs RENAME COLUMN samples TO observations;
ALTER TABLE logs RENAME COLUMN samples_sha256 TO observations_sha256;
