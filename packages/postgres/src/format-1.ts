// Format 1: the tables, and the functions that write them. Once released, this text never changes: add a migration.
// `ensemble`, `conversation`, `path` and the ids of type text are made by `ids.ts`. Times of type bigint are milliseconds
// since 1970 by a replica's clock. Those of type timestamptz are by the database's clock, which alone decides about leases.

const tables = `
  -- One row for each process. A slot is a part of every request number, so that replicas need no shared counter.
  CREATE TABLE replicas (
    slot smallint PRIMARY KEY, id uuid NOT NULL UNIQUE, expired boolean NOT NULL, seen_at timestamptz NOT NULL,
    steady_since timestamptz NOT NULL, last_batch bigint NOT NULL, last_number bigint NOT NULL, report jsonb NOT NULL
  ) WITH (fillfactor = 10);

  -- A conversation that a replica has loaded or, without a holder, one that has work and waits for a replica.
  CREATE TABLE leases (
    id text COLLATE "C" PRIMARY KEY, ensemble text COLLATE "C" NOT NULL, key text NOT NULL, holder smallint, taken_in bigint);
  CREATE INDEX leases_by_holder ON leases (holder, taken_in) WHERE holder IS NOT NULL;
  CREATE INDEX leases_unheld ON leases (ensemble) WHERE holder IS NULL;

  CREATE TABLE commands (
    position bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, id text COLLATE "C" NOT NULL UNIQUE, sender uuid NOT NULL,
    lease text COLLATE "C" NOT NULL, ensemble text COLLATE "C" NOT NULL, key text NOT NULL, body text NOT NULL);

  CREATE TABLE messages (
    recipient uuid, position bigint GENERATED ALWAYS AS IDENTITY, command text NOT NULL, is_answer boolean NOT NULL,
    body text NOT NULL, PRIMARY KEY (recipient, position));

  -- token_prefix is set only for an ensemble that was copied from another store.
  CREATE TABLE ensembles (
    id text COLLATE "C" PRIMARY KEY, name text NOT NULL, origin text NOT NULL, spec text, token_prefix text,
    version bigint NOT NULL DEFAULT 1);

  -- Each slot has its own totals, so that replicas never write the same row. Slot -1 is for what was copied.
  CREATE TABLE spending (
    ensemble text COLLATE "C", slot smallint, totals text NOT NULL, PRIMARY KEY (ensemble, slot)
  ) WITH (fillfactor = 10);

  CREATE TABLE conversations (
    id text COLLATE "C" PRIMARY KEY, ensemble text COLLATE "C" NOT NULL, address text COLLATE "C" NOT NULL,
    used_at bigint NOT NULL, busy boolean NOT NULL
  ) WITH (fillfactor = 70);
  CREATE INDEX conversations_by_address ON conversations (ensemble, left(address, 500));

  -- lease is set while the request is open. with_conversation is set while it is suspended. cursor and entry are its history.
  CREATE SEQUENCE history_cursor;
  CREATE TABLE requests (
    number bigint, ensemble text COLLATE "C", token text NOT NULL, conversation text COLLATE "C" NOT NULL,
    address text COLLATE "C" NOT NULL, lease text COLLATE "C", key_id text COLLATE "C", idempotency_key text,
    prompt_digest text, collected boolean NOT NULL, collector uuid, settled_at bigint, outcome text,
    with_conversation boolean, wake_at bigint, approvals text, cursor bigint, entry text, PRIMARY KEY (ensemble, number));
  CREATE INDEX requests_open ON requests (lease) WHERE lease IS NOT NULL;
  -- This has the same rows as requests_open. With the same condition, the planner could scan all of it to find one lease.
  CREATE INDEX requests_open_by_number ON requests (ensemble, number) WHERE outcome IS NULL;
  CREATE INDEX requests_by_key ON requests (ensemble, key_id) WHERE key_id IS NOT NULL;
  CREATE INDEX requests_uncollected ON requests (ensemble, number) WHERE NOT collected;
  CREATE INDEX requests_by_wake_time ON requests (ensemble, wake_at) WHERE wake_at IS NOT NULL;
  CREATE INDEX requests_with_approvals ON requests (ensemble) WHERE approvals IS NOT NULL;
  CREATE INDEX requests_in_history ON requests (ensemble, conversation, cursor) WHERE cursor IS NOT NULL;
  CREATE INDEX requests_by_age ON requests (settled_at) WHERE settled_at IS NOT NULL;

  -- A document is a list of edits. key is its key as JSON, unless that is the same as its path.
  CREATE TABLE edits (
    path text COLLATE "C", position bigint GENERATED ALWAYS AS IDENTITY, key text, edits text NOT NULL,
    PRIMARY KEY (path, position));

  CREATE TABLE kv (id text COLLATE "C" PRIMARY KEY, value text NOT NULL, used_at bigint NOT NULL);
  CREATE INDEX kv_by_age ON kv (used_at);`;

/**
 * These functions are planned once for each connection, perhaps while the tables are empty, and every step in them is a
 * lookup by key. So the planner is held to index scans and nested loops.
 */
const settings = `
  LANGUAGE plpgsql SET search_path FROM CURRENT SET lock_timeout = '5s' SET jit = off SET plan_cache_mode = force_generic_plan
  SET enable_seqscan = off SET enable_bitmapscan = off SET enable_hashjoin = off SET enable_mergejoin = off`;

const leases = `
  CREATE FUNCTION announce(news text) RETURNS void LANGUAGE sql AS $$
    SELECT pg_notify('troupe_' || md5(current_schema()), news) $$;

  -- A conversation that still has work keeps its row, where the other replicas look for work.
  CREATE FUNCTION release_leases(ids text[]) RETURNS void LANGUAGE plpgsql AS $$
  BEGIN
    DELETE FROM leases l WHERE l.id = ANY (ids)
      AND NOT EXISTS (SELECT FROM requests r WHERE r.lease = l.id AND r.with_conversation IS NULL)
      AND NOT EXISTS (SELECT FROM conversations c WHERE c.id = l.id AND c.busy);
    UPDATE leases SET holder = NULL WHERE id = ANY (ids);
    IF FOUND OR EXISTS (SELECT FROM commands WHERE lease = ANY (ids)) THEN PERFORM announce('work'); END IF;
  END $$;

  -- The leases are taken in the order of their ids, so that two replicas do not wait for each other.
  CREATE FUNCTION take_leases(me smallint, batch bigint, wanted jsonb) RETURNS void LANGUAGE plpgsql AS $$
  BEGIN
    INSERT INTO leases
      SELECT DISTINCT ON (w.id) w.id, w.ensemble, w.key, me, batch
      FROM jsonb_to_recordset(wanted) AS w (id text COLLATE "C", ensemble text, key text)
      WHERE NOT EXISTS (SELECT FROM leases l WHERE l.id = w.id AND l.holder IS NOT NULL) ORDER BY w.id
      ON CONFLICT (id) DO UPDATE SET holder = me, taken_in = batch WHERE leases.holder IS NULL;
  END $$;

  -- From now on the replica's batches are refused. The update waits for one that is under way.
  CREATE FUNCTION expire(gone smallint) RETURNS void LANGUAGE plpgsql AS $$
  BEGIN
    UPDATE replicas SET expired = true, report = '[]' WHERE slot = gone;
    PERFORM release_leases(ARRAY(SELECT id FROM leases WHERE holder = gone));
  END $$;

  -- A replica that still holds its advisory lock is connected, and may only be busy, so it gets more time.
  CREATE FUNCTION expire_silent() RETURNS void LANGUAGE plpgsql AS $$
  DECLARE silent replicas;
  BEGIN
    FOR silent IN SELECT * FROM replicas WHERE NOT expired AND seen_at < now() - interval '3.5 s' FOR UPDATE SKIP LOCKED LOOP
      IF silent.seen_at < now() - interval '20 s' OR pg_try_advisory_xact_lock(hashtextextended(silent.id::text, 0))
      THEN PERFORM expire(silent.slot); END IF;
    END LOOP;
  END $$;

  -- Registers a process, or registers it again after it has expired. A slot and its messages are kept for an hour.
  CREATE FUNCTION join_store(me uuid, batch bigint) RETURNS jsonb ${settings} AS $$
  DECLARE own smallint; is_new boolean;
  BEGIN
    PERFORM pg_advisory_xact_lock(hashtextextended('troupe join ' || current_schema(), 0));
    SELECT slot, seen_at < now() - interval '1 h' INTO own, is_new FROM replicas WHERE id = me FOR UPDATE;
    IF own IS NULL THEN
      SELECT s INTO own FROM generate_series(0, 1023) s LEFT JOIN replicas ON slot = s WHERE expired IS NOT false
        ORDER BY seen_at > now() - interval '1 h' IS TRUE, seen_at NULLS LAST, s LIMIT 1;
      IF own IS NULL THEN RAISE 'the store has 1,024 replicas, which is its limit'; END IF;
    ELSIF (SELECT NOT expired AND last_batch >= batch FROM replicas WHERE id = me) THEN batch := NULL;
    ELSE PERFORM expire(own);
    END IF;
    INSERT INTO replicas SELECT own, me, false, now(), '-infinity', batch, 0, '[]' WHERE batch IS NOT NULL
      ON CONFLICT (slot) DO UPDATE SET id = me, expired = false, seen_at = now(), last_batch = batch,
        steady_since = CASE WHEN replicas.id = me THEN now() ELSE '-infinity' END;
    DELETE FROM messages WHERE recipient NOT IN (SELECT id FROM replicas WHERE seen_at > now() - interval '1 h');
    RETURN jsonb_build_object(
      'slot', own, 'isNew', is_new IS NOT false, 'salt', (SELECT salt FROM format),
      'lastNumber', (SELECT max(last_number) FROM replicas), 'now', extract(epoch FROM clock_timestamp()) * 1000,
      'spending', (SELECT jsonb_object_agg(ensemble, totals) FROM spending WHERE slot = own));
  END $$;

  CREATE FUNCTION leave_store(me uuid) RETURNS void ${settings} AS $$
  BEGIN
    PERFORM expire(slot) FROM replicas WHERE id = me;
    UPDATE replicas SET seen_at = '-infinity' WHERE id = me;
    DELETE FROM messages WHERE recipient = me;
  END $$;`;

/** Deletions come before insertions. `row-changes.ts` leaves out what a later write of the same batch deletes. */
const writeRows = `
  CREATE FUNCTION write_rows(me smallint, b jsonb) RETURNS void ${settings} AS $$
  BEGIN
    IF b ? 'deletedTrees' THEN
      DELETE FROM edits USING jsonb_array_elements_text(b->'deletedTrees') AS root
        WHERE path >= root AND path < left(root, -1) || ' ';
    END IF;
    IF b ? 'deletedDocuments' THEN
      DELETE FROM edits USING jsonb_array_elements_text(b->'deletedDocuments') AS gone WHERE path = gone;
    END IF;
    IF b ? 'edits' THEN
      INSERT INTO edits (path, key, edits)
        SELECT path, key, edits FROM jsonb_to_recordset(b->'edits') AS e (path text, key text, edits text);
    END IF;
    IF b ? 'deletedConversations' THEN
      DELETE FROM conversations c USING jsonb_to_recordset(b->'deletedConversations') AS d (id text) WHERE c.id = d.id;
      UPDATE requests r SET cursor = NULL, entry = NULL
        FROM jsonb_to_recordset(b->'deletedConversations') AS d (ensemble text, conversation text)
        WHERE r.ensemble = d.ensemble AND r.conversation = d.conversation AND r.cursor IS NOT NULL;
    END IF;
    IF b ? 'conversations' THEN
      INSERT INTO conversations SELECT * FROM jsonb_populate_recordset(NULL::conversations, b->'conversations')
        ON CONFLICT (id) DO UPDATE SET used_at = excluded.used_at, busy = excluded.busy;
    END IF;
    IF b ? 'requests' THEN
      INSERT INTO requests
        SELECT number, ensemble, token, conversation, address, lease, key_id, idempotency_key, prompt_digest, collected, NULL,
          settled_at, outcome, with_conversation, wake_at, NULL, CASE WHEN entry IS NOT NULL THEN nextval('history_cursor') END, entry
        FROM jsonb_populate_recordset(NULL::requests, b->'requests')
        ON CONFLICT (ensemble, number) DO UPDATE SET
          lease = excluded.lease, collected = requests.collected OR excluded.collected, settled_at = excluded.settled_at,
          outcome = excluded.outcome, with_conversation = excluded.with_conversation, wake_at = excluded.wake_at,
          approvals = CASE WHEN excluded.lease IS NOT NULL THEN requests.approvals END,
          cursor = excluded.cursor, entry = excluded.entry;
    END IF;
    IF b ? 'approvals' THEN
      UPDATE requests r SET approvals = a.approvals
        FROM jsonb_to_recordset(b->'approvals') AS a (ensemble text, number bigint, approvals text)
        WHERE r.ensemble = a.ensemble AND r.number = a.number AND r.outcome IS NULL;
    END IF;
    IF b ? 'spending' THEN
      INSERT INTO spending SELECT key, me, value FROM jsonb_each_text(b->'spending')
        ON CONFLICT (ensemble, slot) DO UPDATE SET totals = excluded.totals;
    END IF;
    IF b ? 'ensembles' THEN
      INSERT INTO ensembles (id, name, origin, spec)
        SELECT id, name, origin, spec FROM jsonb_populate_recordset(NULL::ensembles, b->'ensembles') ORDER BY id
        ON CONFLICT (id) DO UPDATE SET origin = excluded.origin, spec = excluded.spec, version = ensembles.version + 1
        WHERE (ensembles.origin, ensembles.spec) IS DISTINCT FROM (excluded.origin, excluded.spec);
      IF FOUND THEN PERFORM announce('work'); END IF;
    END IF;
    IF b ? 'kv' THEN
      DELETE FROM kv USING jsonb_populate_recordset(NULL::kv, b->'kv') AS v WHERE kv.id = v.id AND v.value IS NULL;
      INSERT INTO kv SELECT * FROM jsonb_populate_recordset(NULL::kv, b->'kv') WHERE value IS NOT NULL ORDER BY id
        ON CONFLICT (id) DO UPDATE SET value = excluded.value, used_at = excluded.used_at;
    END IF;
  END $$;`;

const writeCommands = `
  CREATE FUNCTION write_commands(me uuid, b jsonb) RETURNS void LANGUAGE plpgsql AS $$
  DECLARE recipients uuid[];
  BEGIN
    IF b ? 'read' THEN
      DELETE FROM messages USING jsonb_array_elements_text(b->'read') AS done WHERE recipient = me AND position = done::bigint;
    END IF;
    IF b ? 'commands' THEN
      INSERT INTO commands (id, sender, lease, ensemble, key, body)
        SELECT id, me, lease, ensemble, key, body FROM jsonb_populate_recordset(NULL::commands, b->'commands');
      PERFORM announce('work');
    END IF;
    IF b ? 'withdrawn' THEN
      DELETE FROM commands USING jsonb_array_elements_text(b->'withdrawn') AS gone WHERE id = gone;
    END IF;
    IF b ? 'replies' THEN
      WITH sent AS (
        INSERT INTO messages (recipient, command, is_answer, body)
          SELECT c.sender, c.id, r.kind = 'answer', r.body
          FROM ROWS FROM (jsonb_to_recordset(b->'replies') AS (command text, kind text, body text)) WITH ORDINALITY AS r
          JOIN commands c ON c.id = r.command WHERE r.kind <> 'replace' ORDER BY r.ordinality RETURNING recipient)
      SELECT array_agg(DISTINCT recipient) INTO recipients FROM sent;
      PERFORM announce(recipient::text) FROM unnest(recipients) AS recipient;
      DELETE FROM commands USING jsonb_to_recordset(b->'replies') AS r (command text, kind text)
        WHERE id = r.command AND r.kind = 'answer';
      UPDATE commands SET body = r.body FROM jsonb_to_recordset(b->'replies') AS r (command text, kind text, body text)
        WHERE id = r.command AND r.kind = 'replace';
    END IF;
  END $$;`;

const exchange = `
  -- Takes the conversations that have a command or other work waiting, and no holder. Any replica takes the commands
  -- for a stopped ensemble, and refuses them, because their senders would otherwise wait for ever.
  CREATE FUNCTION take_work(me smallint, batch bigint, poll jsonb) RETURNS void LANGUAGE plpgsql AS $$
  BEGIN
    PERFORM take_leases(me, batch, jsonb_agg(c)) FROM (
      SELECT lease AS id, ensemble, key FROM commands
      WHERE poll ? 'wanted'
      AND (poll->'wanted' ? ensemble OR (SELECT origin = 'stopped' FROM ensembles e WHERE e.id = commands.ensemble))
      AND NOT EXISTS (SELECT FROM leases WHERE id = lease AND holder IS NOT NULL)
      ORDER BY position LIMIT 200) c HAVING count(*) > 0;
    UPDATE leases SET holder = me, taken_in = batch WHERE id = ANY (ARRAY(
      SELECT id FROM leases WHERE holder IS NULL AND ensemble = ANY (ARRAY(SELECT jsonb_array_elements_text(poll->'withRoom')))
      LIMIT 64 FOR UPDATE SKIP LOCKED));
  END $$;

  -- A poll returns at most 16 MB of commands and of messages, or else one of each.
  CREATE FUNCTION news(self replicas, poll jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
  BEGIN
    RETURN jsonb_build_object(
      'commands', (SELECT jsonb_agg(jsonb_build_object('id', id, 'lease', lease, 'body', body) ORDER BY position) FROM (
        SELECT c.*, sum(octet_length(body)) OVER (ORDER BY position) - octet_length(body) AS before
        FROM commands c WHERE (SELECT holder FROM leases l WHERE l.id = c.lease) = self.slot
        AND NOT poll->'received' ? c.id ORDER BY position LIMIT 500) c WHERE before < 16e6),
      'withdrawn', (SELECT jsonb_agg(known) FROM jsonb_object_keys(poll->'received') AS known
        WHERE NOT EXISTS (SELECT FROM commands WHERE id = known)),
      'messages', (SELECT jsonb_agg(to_jsonb(m) - 'before' ORDER BY position) FROM (
        SELECT position, command, is_answer, body, sum(octet_length(body)) OVER (ORDER BY position) - octet_length(body) AS before
        FROM messages WHERE recipient = self.id ORDER BY position LIMIT 2000) m WHERE before < 16e6),
      'settled', (SELECT jsonb_agg(a) FROM jsonb_to_recordset(poll->'awaited') AS a (ensemble text, number bigint)
        WHERE NOT EXISTS (SELECT FROM requests r WHERE r.ensemble = a.ensemble AND r.number = a.number AND outcome IS NULL)),
      'toWake', (SELECT jsonb_agg(name) FROM jsonb_array_elements_text(poll->'wanted') AS name WHERE EXISTS (
        SELECT FROM requests r WHERE r.ensemble = name AND wake_at <= (poll->>'now')::bigint
        AND NOT EXISTS (SELECT FROM leases WHERE id = r.lease AND holder <> self.slot))),
      'ensemblesVersion', (SELECT coalesce(sum(version), 0) FROM ensembles));
  END $$;

  -- All that a replica writes goes through here, in one statement, so a frozen process never holds a lock. The batch is
  -- also its heartbeat. A batch whose number has been seen is not applied again, so a replica may repeat it freely.
  CREATE FUNCTION exchange(me uuid, batch bigint, b jsonb) RETURNS jsonb ${settings} AS $$
  DECLARE self replicas;
  BEGIN
    SELECT * INTO self FROM replicas WHERE id = me FOR UPDATE;
    -- A gap in the numbers means that the database has lost commits, as in a failover to a standby that was behind.
    IF NOT FOUND OR self.expired OR self.last_batch < batch - 1 THEN
      RETURN jsonb_build_object('expired', true, 'wasApplied', self.last_batch >= batch IS TRUE,
        'hasLostCommits', self.last_batch < batch - 1 IS TRUE);
    END IF;
    IF self.last_batch < batch THEN
      IF b ? 'rows' THEN PERFORM write_rows(self.slot, b->'rows'); END IF;
      PERFORM write_commands(me, b);
      IF b ? 'created' THEN
        INSERT INTO leases SELECT id, ensemble, key, self.slot FROM jsonb_populate_recordset(NULL::leases, b->'created');
      END IF;
      IF b ? 'released' THEN PERFORM release_leases(ARRAY(SELECT jsonb_array_elements_text(b->'released'))); END IF;
      IF b ? 'wanted' THEN PERFORM take_leases(self.slot, batch, b->'wanted'); END IF;
      -- After an outage every replica is silent. Only one that has itself been heard for a while may expire another.
      IF self.seen_at < now() - interval '2 s' THEN self.steady_since := now(); END IF;
      IF b ? 'poll' THEN
        IF greatest(self.steady_since, pg_postmaster_start_time()) < now() - interval '3 s' THEN PERFORM expire_silent(); END IF;
        PERFORM take_work(self.slot, batch, b->'poll');
      END IF;
      IF b ? 'settles' AND EXISTS (SELECT FROM replicas WHERE NOT expired AND id <> me) THEN PERFORM announce('settled'); END IF;
      UPDATE replicas SET seen_at = clock_timestamp(), steady_since = self.steady_since, last_batch = batch,
        last_number = greatest(last_number, (b->>'lastNumber')::bigint), report = coalesce(b->'report', report) WHERE id = me;
    END IF;
    RETURN jsonb_strip_nulls(jsonb_build_object(
      'lastNumber', (SELECT max(last_number) FROM replicas), 'now', extract(epoch FROM clock_timestamp()) * 1000,
      'taken', (SELECT jsonb_agg(jsonb_build_object('id', l.id, 'key', l.key, 'isStored',
          EXISTS (SELECT FROM conversations c WHERE c.id = l.id) OR EXISTS (SELECT FROM requests r WHERE r.lease = l.id)))
        FROM leases l WHERE holder = self.slot AND taken_in = batch),
      'news', CASE WHEN b ? 'poll' THEN news(self, b->'poll') END));
  END $$;`;

const pruning = `
  -- Deletes up to \`most\` idle conversations whose ids come after \`after\`, and gives the last id that it has considered.
  -- It holds their leases meanwhile, so a replica that wants one waits, and then finds nothing stored. Its lock timeout is
  -- below the server's deadlock timeout, so that a replica's batch is never the one to fail.
  CREATE FUNCTION prune_conversations(used_before bigint, after text, most int, OUT last text, OUT pruned int)
  ${settings} SET lock_timeout = '200ms' AS $$
  DECLARE old text[]; held text[];
  BEGIN
    SELECT array_agg(id), max(id) INTO old, last FROM (
      SELECT id FROM conversations WHERE id > after AND used_at < used_before AND NOT busy ORDER BY id LIMIT most) c;
    WITH taken AS (
      INSERT INTO leases (id, ensemble, key, holder) SELECT id, '', '', -1 FROM unnest(old) AS o (id)
      WHERE NOT EXISTS (SELECT FROM leases l WHERE l.id = o.id) ORDER BY id COLLATE "C" ON CONFLICT DO NOTHING RETURNING id)
    SELECT array_agg(id) INTO held FROM taken;
    -- A replica may have used a conversation between the first statement and the second.
    SELECT array_agg(id), count(*) INTO old, pruned FROM conversations c
      WHERE id = ANY (held) AND used_at < used_before AND NOT busy
      AND NOT EXISTS (SELECT FROM requests WHERE lease = c.id) AND id NOT IN (SELECT lease FROM commands);
    PERFORM write_rows(-1::smallint, jsonb_build_object(
        'deletedTrees', jsonb_agg(id), 'deletedConversations',
        jsonb_agg(jsonb_build_object('id', id, 'ensemble', split_part(id, chr(31), 2), 'conversation', split_part(id, chr(31), 3)))))
      FROM unnest(old) AS id HAVING count(*) > 0;
    DELETE FROM leases WHERE id = ANY (held);
  END $$;`;

/**
 * Loading is done by functions for the sake of their settings. As a plain statement on large tables, it is estimated to be
 * so costly that Postgres compiles it first, which takes a hundred times as long as running it.
 */
const loading = `
  -- A path ends with the character before the space.
  CREATE FUNCTION edits_under(root text) RETURNS SETOF edits ${settings} AS $$
  BEGIN
    RETURN QUERY SELECT * FROM edits WHERE path >= root AND path < left(root, -1) || ' ' ORDER BY path, position;
  END $$;

  -- The open requests that are loaded with a conversation, which leaves out those that are suspended apart from it.
  CREATE FUNCTION load_rows(ids text[]) RETURNS TABLE (id text, conversation json, open json, "suspendedCount" bigint) ${settings} AS $$
  BEGIN
    RETURN QUERY SELECT wanted,
      (SELECT json_build_object('address', c.address, 'usedAt', used_at, 'busy', busy) FROM conversations c WHERE c.id = wanted),
      (SELECT json_agg(json_build_object(
          'token', token, 'number', number, 'conversation', address, 'idempotencyKey', idempotency_key,
          'promptDigest', prompt_digest, 'collected', collected, 'settledAt', settled_at, 'outcome', outcome,
          'withConversation', with_conversation, 'wakeAt', wake_at))
        FROM requests WHERE lease = wanted AND with_conversation IS NOT false),
      (SELECT count(*) FROM requests WHERE lease = wanted AND NOT with_conversation)
    FROM unnest(ids) AS wanted;
  END $$;

  -- The documents of the conversations, and of the requests that load_rows returns.
  CREATE FUNCTION load_edits(ids text[]) RETURNS TABLE (id text, path text, key text, edits text) ${settings} AS $$
  BEGIN
    RETURN QUERY SELECT wanted, e.path, e.key, e.edits FROM unnest(ids) AS wanted,
      LATERAL (SELECT wanted AS root UNION ALL SELECT concat_ws(chr(31), 'request', ensemble, token, '')
        FROM requests WHERE lease = wanted AND with_conversation IS NOT false) roots,
      LATERAL (SELECT * FROM edits u WHERE u.path >= root AND u.path < left(root, -1) || ' ' OFFSET 0) e
    ORDER BY e.path, e.position;
  END $$;`;

export const format1 = [tables, leases, writeRows, writeCommands, exchange, loading, pruning].join("\n");
