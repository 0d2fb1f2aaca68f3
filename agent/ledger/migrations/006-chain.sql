-- A signed record of every change to a settled recording or a published event. Rows are only ever added.
CREATE TABLE chain (
  number INTEGER PRIMARY KEY,
  -- A recording's or an event's id.
  subject ANY NOT NULL,
  -- JSON.
  entry TEXT NOT NULL,
  -- With these, any run of rows is a batch that can be checked alone. Of a run, only the last signature is sent.
  chain_id TEXT NOT NULL,
  previous TEXT NOT NULL,
  public_key TEXT NOT NULL,
  signature TEXT NOT NULL
) STRICT;
CREATE INDEX chain_by_subject ON chain (subject);

CREATE INDEX outbox_batches ON outbox (id) WHERE kind = 'chain';
