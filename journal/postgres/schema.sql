-- Format 2. This makes a journal, or brings one up from format 1: the two differ
-- only in what running runtimes keep, and none is running.
--
-- Every change is one call of a procedure that commits before it answers. The
-- server has the whole request before it takes a lock, so no lock ever waits on
-- a client, wherever that client may freeze.
--
-- Locks are taken in this order: commute_format, commute_writers,
-- commute_epochs by number, commute_members.
--
-- Errors: CM001 the writer was fenced, CM002 the member was fenced, CM003
-- another protocol version, CM004 the history may have gone back, CM005 the
-- session is not the writer's own.

DROP TABLE IF EXISTS commute_members, commute_epochs, commute_writers;
DROP ROUTINE IF EXISTS commute_check, commute_hold, commute_drop, commute_open, commute_touch, commute_close, commute_declare,
	commute_write, commute_settle, commute_join, commute_renew, commute_claim, commute_start, commute_end;

CREATE TABLE IF NOT EXISTS commute_kinds (kind bytea PRIMARY KEY, type bytea NOT NULL);

CREATE TABLE IF NOT EXISTS commute_records (
	kind bytea, id bytea, stamp bytea, data bytea NOT NULL,
	PRIMARY KEY (kind, id, stamp)
);

CREATE TABLE IF NOT EXISTS commute_format (version integer NOT NULL);
ALTER TABLE commute_format REPLICA IDENTITY FULL; -- It has no key, and may be in a publication.
DELETE FROM commute_format;
ALTER TABLE commute_format
	ADD base bigint NOT NULL DEFAULT 0, -- of the epochs
	ADD paths text[] NOT NULL DEFAULT '{}', -- the search paths of several schemas that led here
	-- Where the epochs were given out. See commute_attach.
	ADD server text, ADD timeline bigint, ADD synchronous boolean,
	ADD written_by xid8 NOT NULL DEFAULT pg_current_xact_id();
INSERT INTO commute_format (version) VALUES (2);

CREATE SEQUENCE IF NOT EXISTS commute_epoch;

CREATE FUNCTION commute_next_epoch() RETURNS bigint LANGUAGE sql AS 'SELECT base + nextval(''commute_epoch'') FROM commute_format';

CREATE TABLE commute_writers (
	epoch bigint PRIMARY KEY DEFAULT commute_next_epoch(),
	alone boolean NOT NULL,
	ousted boolean NOT NULL DEFAULT false
);

-- A write reads no row that is often updated. While another session holds a
-- snapshot, it would have to walk past every old version.
CREATE TABLE commute_heartbeats (
	writer bigint PRIMARY KEY REFERENCES commute_writers ON DELETE CASCADE,
	seen timestamptz NOT NULL DEFAULT clock_timestamp()
);

-- Each writer's last write, and those that it gave up.
CREATE TABLE commute_writes (
	writer bigint, number bigint,
	refused integer[], -- its result, or NULL if it is void
	PRIMARY KEY (writer, number)
);

CREATE TABLE commute_epochs (
	epoch bigint PRIMARY KEY DEFAULT commute_next_epoch(),
	member bigint REFERENCES commute_epochs ON DELETE CASCADE, -- NULL in a member's own
	kind bytea, number bigint,                                 -- NULL except in a partition's
	UNIQUE (kind, number)
);
CREATE INDEX ON commute_epochs (member);

-- Leases are apart from epochs, so that renewing one never waits for a write.
CREATE TABLE commute_members (
	epoch bigint PRIMARY KEY REFERENCES commute_epochs ON DELETE CASCADE,
	writer bigint NOT NULL,
	token uuid NOT NULL, -- makes a repeated join harmless
	address bytea NOT NULL,
	version bigint NOT NULL,
	kinds bytea[] NOT NULL,
	expires timestamptz NOT NULL
);

-- Whoever may use the records may use the rest.
DO $$
DECLARE
	_right record;
BEGIN
	FOR _right IN
		SELECT privilege_type, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS grantee
		FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner))) WHERE oid = 'commute_records'::regclass
	LOOP
		EXECUTE format('GRANT %s ON commute_writers, commute_heartbeats, commute_writes, commute_epochs, commute_members TO %s',
			_right.privilege_type, _right.grantee);
	END LOOP;
END $$;

CREATE FUNCTION commute_hold(_member bigint) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	PERFORM FROM commute_epochs WHERE epoch = _member AND member IS NULL FOR SHARE;
	IF NOT FOUND THEN
		RAISE SQLSTATE 'CM002';
	END IF;
END $$;

CREATE FUNCTION commute_drop(_epochs bigint[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	PERFORM FROM commute_epochs WHERE epoch = ANY (_epochs) OR member = ANY (_epochs) ORDER BY epoch FOR UPDATE;
	DELETE FROM commute_epochs WHERE epoch = ANY (_epochs);
END $$;

-- Whether the database has a writer, and its write of that number or a later one.
CREATE FUNCTION commute_has(_writer bigint, _number bigint) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
BEGIN
	RETURN EXISTS (SELECT FROM commute_writers WHERE epoch = _writer) AND
		(_number = 0 OR EXISTS (SELECT FROM commute_writes WHERE writer = _writer AND number >= _number AND refused IS NOT NULL));
END $$;

-- Being STABLE, this sees the snapshot of its query. A row that a dump or logical
-- replication has put back has another xmin than the one that it names.
CREATE FUNCTION commute_check(_writer bigint, _number bigint) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
BEGIN
	IF EXISTS (SELECT FROM commute_writers WHERE epoch = _writer AND ousted) THEN
		RAISE SQLSTATE 'CM001';
	ELSIF NOT (commute_has(_writer, _number) AND EXISTS (SELECT FROM commute_format WHERE xmin = written_by::xid)) THEN
		RAISE SQLSTATE 'CM004';
	END IF;
	RETURN true;
END $$;

-- Every session of a writer shares this advisory lock, so it is free once all have ended.
CREATE FUNCTION commute_presence(_writer bigint, OUT class integer, OUT key integer) STABLE LANGUAGE sql AS
	'SELECT ''commute_writers''::regclass::oid::integer, (_writer % 2147483647)::integer';

CREATE FUNCTION commute_timeline() RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
	RETURN ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::bigint;
EXCEPTION WHEN OTHERS THEN
	RETURN NULL; -- Some hosted servers hide their log.
END $$;

-- Begins each session of a writer, who is 0 before it has opened. history.go explains it.
CREATE PROCEDURE commute_attach(
	_writer bigint, _alone boolean, _number bigint, _seen timestamptz, _waited boolean,
	INOUT _server text, INOUT _lost boolean,
	INOUT _changed boolean, INOUT _copied boolean, INOUT _promoted boolean, INOUT _synchronous boolean
) LANGUAGE plpgsql AS $$
DECLARE
	_database text := (SELECT oid FROM pg_database WHERE datname = current_database());
	_was record;
BEGIN
	-- A dump adds the keys last, each after its table's rows.
	IF (SELECT count(*) FROM pg_constraint WHERE contype = 'p' AND conrelid = ANY (
		'{commute_kinds,commute_records,commute_writers,commute_heartbeats,commute_writes,commute_epochs,commute_members}'::regclass[])) < 7 OR
		(SELECT count(*) FROM pg_constraint WHERE contype IN ('f', 'u') AND conrelid = ANY (
		'{commute_heartbeats,commute_epochs,commute_members}'::regclass[])) < 4 OR NOT EXISTS (SELECT FROM commute_format) THEN
		RAISE SQLSTATE 'CM004';
	END IF;
	_server := concat(_database, ' ', extract(epoch FROM pg_postmaster_start_time()));
	_lost := _writer <> 0 AND (NOT commute_has(_writer, _number) OR EXISTS (SELECT FROM commute_heartbeats WHERE writer = _writer AND seen < _seen));
	_changed := false;
	_copied := false;
	_promoted := false;
	_synchronous := false;
	PERFORM pg_advisory_lock_shared(class, key) FROM commute_presence(_writer) WHERE _writer <> 0;
	-- A runtime alone rests on its own writes, and on no epoch.
	IF _alone AND (_lost OR current_setting('transaction_read_only')::boolean) OR
		NOT _lost AND EXISTS (SELECT FROM commute_format WHERE server = _server AND xmin = written_by::xid) THEN
		RETURN;
	END IF;

	SELECT *, xmin = written_by::xid AS original INTO _was FROM commute_format FOR UPDATE;
	IF _lost OR NOT _was.original OR _was.server IS DISTINCT FROM _server THEN
		_changed := coalesce(_was.server <> _server, false);
		_copied := _was.server IS NOT NULL AND (NOT _was.original OR split_part(_was.server, ' ', 1) <> _database);
		_promoted := _was.server IS NOT NULL AND commute_timeline() > _was.timeline; -- NULL if there is no telling
		_synchronous := coalesce(_was.synchronous, false);
		-- Runtimes may still be reading from a former primary, or from the original of a copy, for a lease: see lookout.go.
		-- The caller waits and asks again. If it gives up, the next one still has the change to report.
		IF (_changed OR _copied) AND NOT _waited THEN
			_server := '';
			ROLLBACK;
			RETURN;
		END IF;
		PERFORM commute_drop(ARRAY(SELECT epoch FROM commute_members));
		-- The sequence may have gone back too, so new epochs start from the clock.
		UPDATE commute_format SET base = greatest(base, extract(epoch FROM clock_timestamp()) * 1e6), server = _server,
			timeline = commute_timeline(), synchronous = current_setting('synchronous_standby_names') <> '', written_by = DEFAULT;
	END IF;
	-- A node whose row was lost opens again, as of the time when it first did.
	IF _lost AND NOT commute_has(_writer, 0) THEN
		UPDATE commute_writers SET ousted = true WHERE alone AND epoch < _writer;
		INSERT INTO commute_writers VALUES (_writer, false, EXISTS (SELECT FROM commute_writers WHERE alone AND NOT ousted));
		INSERT INTO commute_heartbeats VALUES (_writer);
	END IF;
	COMMIT;
END $$;

CREATE FUNCTION commute_forget(_writers bigint[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	DELETE FROM commute_writers WHERE epoch = ANY (_writers);
	DELETE FROM commute_writes WHERE writer = ANY (_writers);
END $$;

CREATE FUNCTION commute_beat(_writer bigint) RETURNS timestamptz LANGUAGE plpgsql AS $$
DECLARE
	_seen timestamptz;
	_synchronous boolean := current_setting('synchronous_standby_names') <> '';
BEGIN
	PERFORM commute_check(_writer, 0);
	UPDATE commute_format SET synchronous = _synchronous, written_by = DEFAULT WHERE synchronous <> _synchronous;
	UPDATE commute_heartbeats SET seen = greatest(seen, clock_timestamp()) WHERE writer = _writer RETURNING seen INTO _seen;
	RETURN _seen;
END $$;

-- The caller has the advisory lock, so the writers that this fences have lost it.
CREATE PROCEDURE commute_open(_alone boolean, INOUT _writer bigint) LANGUAGE plpgsql AS $$
BEGIN
	PERFORM FROM commute_format FOR UPDATE;
	PERFORM commute_forget(ARRAY(SELECT writer FROM commute_heartbeats WHERE seen < now() - interval '1 day'));
	UPDATE commute_writers SET ousted = true WHERE NOT ousted AND (alone OR _alone);
	IF _alone THEN
		PERFORM commute_drop(ARRAY(SELECT epoch FROM commute_members));
	END IF;
	INSERT INTO commute_writers (alone) VALUES (_alone) RETURNING epoch INTO _writer;
	INSERT INTO commute_heartbeats VALUES (_writer);
	PERFORM commute_beat(_writer), pg_advisory_lock_shared(class, key) FROM commute_presence(_writer);
	COMMIT;
END $$;

CREATE PROCEDURE commute_touch(_writer bigint) LANGUAGE plpgsql AS $$
BEGIN
	PERFORM commute_beat(_writer);
	COMMIT;
END $$;

CREATE PROCEDURE commute_close(_writer bigint) LANGUAGE plpgsql AS $$
BEGIN
	PERFORM commute_beat(_writer) FROM commute_writers WHERE epoch = _writer AND NOT ousted;
	PERFORM commute_forget(ARRAY[_writer]);
	COMMIT;
END $$;

-- Records nothing if a kind is stored as another type.
CREATE PROCEDURE commute_declare(_writer bigint, _kinds bytea[], _types bytea[]) LANGUAGE plpgsql AS $$
BEGIN
	PERFORM FROM commute_format FOR UPDATE;
	PERFORM commute_check(_writer, 0);
	IF NOT EXISTS (SELECT FROM unnest(_kinds, _types) g (kind, type) JOIN commute_kinds k USING (kind) WHERE k.type <> g.type) THEN
		INSERT INTO commute_kinds SELECT * FROM unnest(_kinds, _types) ON CONFLICT DO NOTHING;
	END IF;
	COMMIT;
END $$;

-- Each group of arrays is a table, whose first column is the index of a write.
CREATE PROCEDURE commute_write(
	_writer bigint, _previous bigint, _number bigint, _session integer,
	_check integer[], _epochs bigint[],
	_put integer[], _put_kinds bytea[], _put_ids bytea[], _put_stamps bytea[], _data bytea[],
	_delete integer[], _delete_kinds bytea[], _delete_ids bytea[], _delete_stamps bytea[],
	INOUT _refused integer[]
) LANGUAGE plpgsql AS $$
DECLARE
	_live bigint[];
	_key record;
BEGIN
	IF _session <> pg_backend_pid() THEN
		RAISE SQLSTATE 'CM005';
	END IF;
	PERFORM FROM commute_writers WHERE epoch = _writer FOR SHARE;
	PERFORM commute_check(_writer, _previous);
	_refused := '{}';
	IF cardinality(_epochs) > 0 THEN
		_live := ARRAY(SELECT epoch FROM commute_epochs WHERE epoch = ANY (_epochs) ORDER BY epoch FOR SHARE);
		_refused := ARRAY(SELECT DISTINCT w FROM unnest(_check, _epochs) c (w, epoch) WHERE epoch <> ALL (_live) ORDER BY w);
	END IF;
	INSERT INTO commute_writes VALUES (_writer, _number, _refused) ON CONFLICT DO NOTHING;
	IF NOT FOUND THEN
		RAISE 'commute: write % came after it was given up', _number;
	END IF;
	DELETE FROM commute_writes WHERE writer = _writer AND number = _previous;
	INSERT INTO commute_records
		SELECT kind, id, stamp, data
		FROM (SELECT unnest(_put), unnest(_put_kinds), unnest(_put_ids), unnest(_put_stamps), unnest(_data)) p (w, kind, id, stamp, data)
		WHERE w <> ALL (_refused);
	-- One by one, since a join planned while the table was small would read it all.
	FOR _key IN
		SELECT * FROM unnest(_delete, _delete_kinds, _delete_ids, _delete_stamps) d (w, kind, id, stamp) WHERE w <> ALL (_refused)
	LOOP
		DELETE FROM commute_records WHERE kind = _key.kind AND id = _key.id AND stamp = _key.stamp;
	END LOOP;
	COMMIT;
END $$;

-- Waits for the write if it is running. Then gives its result, or makes it void.
-- It always changes a row, so that the answer waits for a synchronous standby.
CREATE PROCEDURE commute_settle(_writer bigint, _number bigint, INOUT _refused integer[]) LANGUAGE plpgsql AS $$
BEGIN
	INSERT INTO commute_writes AS w VALUES (_writer, _number, NULL)
		ON CONFLICT (writer, number) DO UPDATE SET refused = w.refused RETURNING refused INTO _refused;
	COMMIT;
END $$;

CREATE PROCEDURE commute_join(
	_writer bigint, _token uuid, _address bytea, _version bigint, _kinds bytea[], _lease interval, INOUT _member bigint
) LANGUAGE plpgsql AS $$
DECLARE
	_other bigint;
BEGIN
	PERFORM FROM commute_format FOR UPDATE;
	PERFORM commute_check(_writer, 0);
	SELECT version INTO _other FROM commute_members WHERE version <> _version AND expires > clock_timestamp();
	IF FOUND THEN
		RAISE SQLSTATE 'CM003' USING MESSAGE =
			format('the cluster speaks protocol version %s, and this node speaks version %s', _other, _version);
	END IF;
	-- A lease that has run out could still be renewed.
	PERFORM commute_drop(ARRAY(SELECT epoch FROM commute_members WHERE version <> _version));
	SELECT epoch INTO _member FROM commute_members WHERE token = _token;
	IF NOT FOUND THEN
		INSERT INTO commute_epochs DEFAULT VALUES RETURNING epoch INTO _member;
		INSERT INTO commute_members VALUES (_member, _writer, _token, _address, _version, _kinds, clock_timestamp() + _lease);
	END IF;
	COMMIT;
END $$;

CREATE PROCEDURE commute_renew(_writer bigint, _member bigint, _lease interval, INOUT _seen timestamptz) LANGUAGE plpgsql AS $$
DECLARE
	_late bigint;
BEGIN
	_seen := commute_beat(_writer);
	UPDATE commute_members SET expires = clock_timestamp() + _lease WHERE epoch = _member;
	IF NOT FOUND THEN
		RAISE SQLSTATE 'CM002';
	END IF;
	-- A node with no session left is dead or cut off, and not merely busy or paused.
	-- It keeps an eighth of a lease, which is time to connect again.
	UPDATE commute_members SET expires = clock_timestamp() + _lease / 8 WHERE epoch IN (
		SELECT epoch FROM commute_members m, commute_presence(m.writer)
		WHERE CASE WHEN m.writer = _writer OR expires <= clock_timestamp() + _lease / 8 THEN false
			WHEN pg_try_advisory_lock(class, key) THEN pg_advisory_unlock(class, key) END
		FOR UPDATE OF m SKIP LOCKED);
	COMMIT;
	FOREACH _late IN ARRAY ARRAY(SELECT epoch FROM commute_members WHERE expires < clock_timestamp() AND epoch <> _member) LOOP
		-- Long enough to get between short writes, and no longer.
		SET LOCAL lock_timeout = '20ms';
		BEGIN
			PERFORM commute_drop(ARRAY(SELECT epoch FROM commute_members WHERE epoch = _late AND expires < clock_timestamp()));
		EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
			NULL; -- The next renewal tries again.
		END;
		COMMIT;
	END LOOP;
END $$;

CREATE PROCEDURE commute_claim(_member bigint, _kinds bytea[], _numbers bigint[]) LANGUAGE plpgsql AS $$
BEGIN
	PERFORM commute_hold(_member);
	INSERT INTO commute_epochs (member, kind, number)
		SELECT _member, kind, number FROM unnest(_kinds, _numbers) p (kind, number) ORDER BY kind, number
		ON CONFLICT DO NOTHING;
	COMMIT;
END $$;

CREATE PROCEDURE commute_start(_member bigint, INOUT _epoch bigint) LANGUAGE plpgsql AS $$
BEGIN
	PERFORM commute_hold(_member);
	INSERT INTO commute_epochs (member) VALUES (_member) RETURNING epoch INTO _epoch;
	COMMIT;
END $$;

CREATE PROCEDURE commute_end(_epochs bigint[]) LANGUAGE plpgsql AS $$
BEGIN
	PERFORM commute_drop(_epochs);
	COMMIT;
END $$;
