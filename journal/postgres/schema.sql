-- Format 1.
--
-- Every change is one call of a procedure that commits before it answers. The
-- server has the whole request before it takes a lock, so no lock ever waits on
-- a client, wherever that client may freeze.
--
-- Locks are taken in this order: commute_format, commute_writers,
-- commute_epochs by number, commute_members.
--
-- Errors: CM001 the writer was ousted, CM002 the member was fenced, CM003
-- another protocol version.

CREATE TABLE commute_format (version integer NOT NULL);
INSERT INTO commute_format VALUES (1);

CREATE TABLE commute_kinds (kind bytea PRIMARY KEY, type bytea NOT NULL);

CREATE TABLE commute_records (
	kind bytea, id bytea, stamp bytea, data bytea NOT NULL,
	PRIMARY KEY (kind, id, stamp)
);

CREATE SEQUENCE commute_epoch;

CREATE TABLE commute_writers (
	epoch bigint PRIMARY KEY DEFAULT nextval('commute_epoch'),
	alone boolean NOT NULL,
	ousted boolean NOT NULL DEFAULT false,
	number bigint NOT NULL DEFAULT 0, -- of the last write
	refused integer[],                -- its result, or NULL if it is void
	seen timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE commute_epochs (
	epoch bigint PRIMARY KEY DEFAULT nextval('commute_epoch'),
	member bigint REFERENCES commute_epochs ON DELETE CASCADE, -- NULL in a member's own
	kind bytea, number bigint,                                 -- NULL except in a partition's
	UNIQUE (kind, number)
);
CREATE INDEX ON commute_epochs (member);

-- Leases are apart from epochs, so that renewing one never waits for a write.
CREATE TABLE commute_members (
	epoch bigint PRIMARY KEY REFERENCES commute_epochs ON DELETE CASCADE,
	token uuid NOT NULL, -- makes a repeated join harmless
	address bytea NOT NULL,
	version bigint NOT NULL,
	kinds bytea[] NOT NULL,
	expires timestamptz NOT NULL
);

-- Writer 0 is a reader. Being STABLE, this sees the snapshot of its query.
CREATE FUNCTION commute_check(_writer bigint) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
BEGIN
	IF _writer <> 0 AND NOT EXISTS (SELECT FROM commute_writers WHERE epoch = _writer AND NOT ousted) THEN
		RAISE SQLSTATE 'CM001';
	END IF;
	RETURN true;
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

-- The caller has the advisory lock, so the writers that this ousts have lost it.
CREATE PROCEDURE commute_open(_alone boolean, INOUT _writer bigint) LANGUAGE plpgsql AS $$
BEGIN
	PERFORM FROM commute_format FOR UPDATE;
	DELETE FROM commute_writers WHERE seen < now() - interval '1 day';
	UPDATE commute_writers SET ousted = true WHERE NOT ousted AND (alone OR _alone);
	IF _alone THEN
		PERFORM commute_drop(ARRAY(SELECT epoch FROM commute_members));
	END IF;
	INSERT INTO commute_writers (alone) VALUES (_alone) RETURNING epoch INTO _writer;
	COMMIT;
END $$;

CREATE PROCEDURE commute_touch(_writer bigint) LANGUAGE plpgsql AS $$
BEGIN
	PERFORM commute_check(_writer);
	UPDATE commute_writers SET seen = now() WHERE epoch = _writer;
	COMMIT;
END $$;

CREATE PROCEDURE commute_close(_writer bigint) LANGUAGE plpgsql AS $$
BEGIN
	DELETE FROM commute_writers WHERE epoch = _writer;
	COMMIT;
END $$;

-- Records nothing if a kind is stored as another type.
CREATE PROCEDURE commute_declare(_writer bigint, _kinds bytea[], _types bytea[]) LANGUAGE plpgsql AS $$
BEGIN
	PERFORM FROM commute_format FOR UPDATE;
	PERFORM commute_check(_writer);
	IF NOT EXISTS (SELECT FROM unnest(_kinds, _types) g (kind, type) JOIN commute_kinds k USING (kind) WHERE k.type <> g.type) THEN
		INSERT INTO commute_kinds SELECT * FROM unnest(_kinds, _types) ON CONFLICT DO NOTHING;
	END IF;
	COMMIT;
END $$;

-- Each group of arrays is a table, whose first column is the index of a write.
CREATE PROCEDURE commute_write(
	_writer bigint, _number bigint,
	_check integer[], _epochs bigint[],
	_put integer[], _put_kinds bytea[], _put_ids bytea[], _put_stamps bytea[], _data bytea[],
	_delete integer[], _delete_kinds bytea[], _delete_ids bytea[], _delete_stamps bytea[],
	INOUT _refused integer[]
) LANGUAGE plpgsql AS $$
DECLARE
	_last bigint;
	_live bigint[];
	_key record;
BEGIN
	SELECT number INTO _last FROM commute_writers WHERE epoch = _writer AND NOT ousted FOR UPDATE;
	IF NOT FOUND THEN
		RAISE SQLSTATE 'CM001';
	ELSIF _last >= _number THEN
		RAISE 'commute: write % came after it was given up', _number;
	END IF;
	_refused := '{}';
	IF cardinality(_epochs) > 0 THEN
		_live := ARRAY(SELECT epoch FROM commute_epochs WHERE epoch = ANY (_epochs) ORDER BY epoch FOR SHARE);
		_refused := ARRAY(SELECT DISTINCT w FROM unnest(_check, _epochs) c (w, epoch) WHERE epoch <> ALL (_live) ORDER BY w);
	END IF;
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
	UPDATE commute_writers SET number = _number, refused = _refused WHERE epoch = _writer;
	COMMIT;
END $$;

-- Waits for the write if it is running. Then gives its result, or makes it void.
CREATE PROCEDURE commute_settle(_writer bigint, _number bigint, INOUT _known boolean, INOUT _refused integer[]) LANGUAGE plpgsql AS $$
BEGIN
	UPDATE commute_writers SET number = greatest(number, _number), refused = CASE WHEN number >= _number THEN refused END
		WHERE epoch = _writer RETURNING refused INTO _refused;
	_known := FOUND;
	COMMIT;
END $$;

CREATE PROCEDURE commute_join(
	_writer bigint, _token uuid, _address bytea, _version bigint, _kinds bytea[], _lease interval, INOUT _member bigint
) LANGUAGE plpgsql AS $$
DECLARE
	_other bigint;
BEGIN
	PERFORM FROM commute_format FOR UPDATE;
	PERFORM commute_check(_writer);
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
		INSERT INTO commute_members VALUES (_member, _token, _address, _version, _kinds, clock_timestamp() + _lease);
	END IF;
	COMMIT;
END $$;

CREATE PROCEDURE commute_renew(_member bigint, _lease interval) LANGUAGE plpgsql AS $$
DECLARE
	_late bigint;
BEGIN
	UPDATE commute_members SET expires = clock_timestamp() + _lease WHERE epoch = _member;
	IF NOT FOUND THEN
		RAISE SQLSTATE 'CM002';
	END IF;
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
