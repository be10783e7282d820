-- The split schema. A function's statements each see the latest commits, so every
-- row that is changed is read under its lock. The two reports are one statement each.

CREATE TABLE sites (d int PRIMARY KEY, name text, address text[], tax int);
CREATE TABLE totals (d int PRIMARY KEY, ytd bigint) WITH (fillfactor = 10);
CREATE TABLE next_orders (d int PRIMARY KEY, n int) WITH (fillfactor = 10);
CREATE TABLE oldest_new (d int PRIMARY KEY, n int) WITH (fillfactor = 10);
CREATE TABLE profiles (d int, c int, first text COLLATE "C", middle text, last text COLLATE "C", phone text, credit text,
	address text[], since bigint, credit_limit bigint, discount int, PRIMARY KEY (d, c));
CREATE INDEX ON profiles (d, last, first, c);
CREATE TABLE accounts (d int, c int, balance bigint, ytd bigint, payments int, deliveries int, PRIMARY KEY (d, c))
	WITH (fillfactor = 80);
CREATE TABLE notes (d int, c int, notes text, PRIMARY KEY (d, c)) WITH (fillfactor = 80);
CREATE TABLE history (d int, c int, date bigint, amount bigint, data text);
CREATE TABLE products (i int PRIMARY KEY, name text, data text, image int, price bigint, stock_data text, info text[]);
CREATE TABLE levels (i int PRIMARY KEY, quantity int, ytd int, orders int, remote int) WITH (fillfactor = 80);
CREATE TABLE orders (d int, o int, c int, carrier int, line_count int, date bigint, all_local bool,
	items int[], warehouses int[], quantities int[], amounts bigint[], delivered bigint[], infos text[], PRIMARY KEY (d, o))
	WITH (fillfactor = 80);
CREATE INDEX ON orders (d, c, o);

CREATE FUNCTION find_customer(district int, id int, name text) RETURNS int STABLE LANGUAGE plpgsql AS $$
DECLARE ids int[];
BEGIN
	IF name = '' THEN RETURN id; END IF;
	ids := ARRAY(SELECT c FROM profiles WHERE d = district AND last = name COLLATE "C" ORDER BY first, c);
	RETURN ids[(cardinality(ids) + 1) / 2];
END $$;

-- take locks the items in order, and returns what is left after each line.
CREATE FUNCTION take(wanted int[], counts int[]) RETURNS int[] LANGUAGE plpgsql AS $$
DECLARE remaining int[] := wanted; w record; q int;
BEGIN
	FOR w IN SELECT * FROM unnest(wanted, counts) WITH ORDINALITY AS u (item, n, line) ORDER BY item, line LOOP
		UPDATE levels SET quantity = quantity - w.n + CASE WHEN quantity - w.n < 10 THEN 91 ELSE 0 END,
			ytd = ytd + w.n, orders = orders + 1 WHERE i = w.item RETURNING quantity INTO q;
		IF NOT FOUND THEN RAISE no_data_found; END IF;
		remaining[w.line] := q;
	END LOOP;
	RETURN remaining;
END $$;

CREATE FUNCTION place(district int, id int, wanted int[], counts int[], at bigint,
	OUT number int, OUT surname text, OUT rebate int, OUT taxes int,
	OUT names text[], OUT texts text[], OUT prices bigint[], OUT brands bool[]) LANGUAGE plpgsql AS $$
DECLARE sums bigint[]; lines int := cardinality(wanted);
BEGIN
	SELECT last, discount, (SELECT tax FROM sites WHERE d = 0) + (SELECT tax FROM sites WHERE d = district)
		INTO surname, rebate, taxes FROM profiles WHERE d = district AND c = id;
	SELECT array_agg(name), array_agg(line_info), array_agg(price), array_agg(brand), array_agg(price * n)
		INTO names, texts, prices, brands, sums
		FROM (SELECT name, info[district] AS line_info, price, n, data LIKE '%ORIGINAL%' AND stock_data LIKE '%ORIGINAL%' AS brand
			FROM unnest(wanted, counts) WITH ORDINALITY AS u (item, n, line) JOIN products ON i = item ORDER BY line) AS quotes;
	UPDATE next_orders SET n = n + 1 WHERE d = district RETURNING n - 1 INTO number;
	INSERT INTO orders VALUES (district, number, id, 0, lines, at, true,
		wanted, array_fill(1, ARRAY[lines]), counts, sums, array_fill(0::bigint, ARRAY[lines]), texts);
END $$;

CREATE FUNCTION pay(district int, INOUT id int, INOUT surname text, paid bigint, at bigint,
	OUT owed bigint, OUT addresses text[], OUT shown text) LANGUAGE plpgsql AS $$
DECLARE rating text; place text;
BEGIN
	id := find_customer(district, id, surname);
	SELECT p.last, p.credit, w.address || s.address || p.address, w.name || '    ' || s.name INTO surname, rating, addresses, place
		FROM profiles p, sites w, sites s WHERE p.d = district AND p.c = id AND w.d = 0 AND s.d = district;
	UPDATE accounts SET balance = balance - paid, ytd = ytd + paid, payments = payments + 1
		WHERE d = district AND c = id RETURNING balance INTO owed;
	shown := '';
	IF rating = 'BC' THEN
		UPDATE notes SET notes = left(format('%s %s 1 %s 1 %s ', id, district, district, paid) || notes, 500)
			WHERE d = district AND c = id RETURNING left(notes, 200) INTO shown;
	END IF;
	INSERT INTO history VALUES (district, id, at, paid, place);
END $$;

CREATE FUNCTION deliver(by_carrier int, at bigint) RETURNS int[] LANGUAGE plpgsql AS $$
DECLARE done int[] := array_fill(0, ARRAY[10]); oldest int; buyer int; owed bigint;
BEGIN
	FOR district IN 1..10 LOOP
		UPDATE oldest_new SET n = n + 1 WHERE d = district RETURNING n - 1 INTO oldest;
		UPDATE orders SET carrier = by_carrier, delivered = array_fill(at, ARRAY[line_count]) WHERE d = district AND o = oldest
			RETURNING c, (SELECT sum(a) FROM unnest(amounts) AS a) INTO buyer, owed;
		IF FOUND THEN
			UPDATE accounts SET balance = balance + owed, deliveries = deliveries + 1 WHERE d = district AND c = buyer;
			done[district] := oldest;
		ELSE
			UPDATE oldest_new SET n = oldest WHERE d = district;
		END IF;
	END LOOP;
	RETURN done;
END $$;
