-- The room left in each page keeps updates out of the index. The driver vacuums
-- between rounds.
CREATE TABLE rows (
  k int PRIMARY KEY,
  n bigint NOT NULL,
  savings bigint NOT NULL,
  flights int[] NOT NULL DEFAULT '{}'
) WITH (fillfactor = 50, autovacuum_enabled = off);

-- Each function locks its rows in a fixed order, and refuses by raising
-- check_violation. The lower key of two customers comes first.

CREATE FUNCTION send_payment(a int, b int, amount bigint) RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  IF b < a THEN UPDATE rows SET n = n + amount WHERE k = b; END IF;
  UPDATE rows SET n = n - amount WHERE k = a AND n >= amount;
  IF NOT FOUND THEN RAISE check_violation; END IF;
  IF a < b THEN UPDATE rows SET n = n + amount WHERE k = b; END IF;
  RETURN 0;
END $$;

CREATE FUNCTION amalgamate(a int, b int) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE total bigint;
BEGIN
  IF b < a THEN PERFORM FROM rows WHERE k = b FOR NO KEY UPDATE; END IF;
  SELECT n + savings INTO total FROM rows WHERE k = a FOR NO KEY UPDATE;
  UPDATE rows SET n = 0, savings = 0 WHERE k = a;
  UPDATE rows SET n = n + total WHERE k = b;
  RETURN 0;
END $$;

-- A customer comes before a flight.

CREATE FUNCTION reserve(customer int, first_fare int, f1 int, f2 int, f3 int, f4 int) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE flight int;
BEGIN
  SELECT k - first_fare INTO flight FROM rows
    WHERE k IN (first_fare + f1, first_fare + f2, first_fare + f3, first_fare + f4) ORDER BY n LIMIT 1;
  UPDATE rows SET flights = flights || flight WHERE k = customer;
  UPDATE rows SET n = n - 1 WHERE k = flight;
  RETURN 1;
END $$;

CREATE FUNCTION cancel(customer int) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE flight int;
BEGIN
  SELECT flights[cardinality(flights)] INTO flight FROM rows WHERE k = customer FOR NO KEY UPDATE;
  IF flight IS NULL THEN RAISE check_violation; END IF;
  UPDATE rows SET flights = flights[:cardinality(flights) - 1] WHERE k = customer;
  UPDATE rows SET n = n + 1 WHERE k = flight;
  RETURN -1;
END $$;
