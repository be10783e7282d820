package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strconv"

	"github.com/dgraph-io/badger/v4"
	"github.com/hashicorp/go-memdb"
	"github.com/tidwall/buntdb"
	"go.etcd.io/bbolt"
)

type (
	boltUpdate struct{ db *bbolt.DB }
	boltBatch  struct{ boltUpdate }
	boltTx     struct{ bucket *bbolt.Bucket }
)

var boltBucket = []byte("rows")

func openBolt(at site) (boltUpdate, error) {
	db, err := bbolt.Open(filepath.Join(at.dir, "bolt"), 0o600,
		&bbolt.Options{NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, InitialMmapSize: 256 << 20})
	if err != nil {
		return boltUpdate{}, err
	}
	return boltUpdate{db}, db.Update(func(tx *bbolt.Tx) error {
		_, err := tx.CreateBucket(boltBucket)
		return err
	})
}

func openBoltUpdate(at site) (kvStore, error) { return openBolt(at) }

func openBoltBatch(at site) (kvStore, error) {
	s, err := openBolt(at)
	return boltBatch{s}, err
}

func (s boltUpdate) update(fn func(kvTx) error) error {
	return s.db.Update(func(tx *bbolt.Tx) error { return fn(boltTx{tx.Bucket(boltBucket)}) })
}

// update hides a refusal from bbolt, which would run the whole batch again.
func (s boltBatch) update(fn func(kvTx) error) error {
	var outcome error
	err := s.db.Batch(func(tx *bbolt.Tx) error {
		outcome = fn(boltTx{tx.Bucket(boltBucket)})
		if errors.Is(outcome, errRefused) || errors.Is(outcome, context.DeadlineExceeded) {
			return nil
		}
		return outcome
	})
	return cmp.Or(err, outcome)
}

func (s boltUpdate) view(fn func(kvTx) error) error {
	return s.db.View(func(tx *bbolt.Tx) error { return fn(boltTx{tx.Bucket(boltBucket)}) })
}

func (s boltUpdate) close() error         { return s.db.Close() }
func (t boltTx) get(key int) (row, error) { return decodeRow(t.bucket.Get(encodeKey(key))) }
func (t boltTx) put(key int, r row) error { return t.bucket.Put(encodeKey(key), r.encode()) }

type (
	badgerStore struct{ db *badger.DB }
	badgerTx    struct{ tx *badger.Txn }
)

func openBadger(at site) (kvStore, error) {
	db, err := badger.Open(badger.DefaultOptions(at.dir).WithSyncWrites(true).WithLogger(nil).WithMetricsEnabled(false))
	return badgerStore{db}, err
}

func (s badgerStore) update(fn func(kvTx) error) error {
	for {
		err := s.db.Update(func(tx *badger.Txn) error { return fn(badgerTx{tx}) })
		if !errors.Is(err, badger.ErrConflict) {
			return err
		}
	}
}

func (s badgerStore) view(fn func(kvTx) error) error {
	return s.db.View(func(tx *badger.Txn) error { return fn(badgerTx{tx}) })
}

func (s badgerStore) close() error { return s.db.Close() }

func (t badgerTx) get(key int) (r row, err error) {
	item, err := t.tx.Get(encodeKey(key))
	if err != nil {
		return r, err
	}
	err = item.Value(func(b []byte) (err error) {
		r, err = decodeRow(b)
		return err
	})
	return r, err
}

func (t badgerTx) put(key int, r row) error { return t.tx.Set(encodeKey(key), r.encode()) }

type (
	buntStore struct{ db *buntdb.DB }
	buntTx    struct{ tx *buntdb.Tx }
)

func openBunt(at site) (kvStore, error) {
	path := ":memory:"
	if at.dir != "" {
		path = filepath.Join(at.dir, "bunt")
	}
	db, err := buntdb.Open(path)
	if err != nil {
		return nil, err
	}
	// Shrinking runs on a timer, so it would fall in another system's turn.
	return buntStore{db}, db.SetConfig(buntdb.Config{SyncPolicy: buntdb.Always, AutoShrinkDisabled: true})
}

func (s buntStore) update(fn func(kvTx) error) error {
	return s.db.Update(func(tx *buntdb.Tx) error { return fn(buntTx{tx}) })
}

func (s buntStore) view(fn func(kvTx) error) error {
	return s.db.View(func(tx *buntdb.Tx) error { return fn(buntTx{tx}) })
}

func (s buntStore) close() error { return s.db.Close() }

func (t buntTx) get(key int) (row, error) {
	value, err := t.tx.Get(strconv.Itoa(key))
	if err != nil {
		return row{}, err
	}
	return decodeRow([]byte(value))
}

func (t buntTx) put(key int, r row) error {
	_, _, err := t.tx.Set(strconv.Itoa(key), string(r.encode()), nil)
	return err
}

type (
	memStore struct{ db *memdb.MemDB }
	memTx    struct{ tx *memdb.Txn }
	memRow   struct {
		key int
		row row
	}
	// memIndex spares go-memdb the reflection of its own indexers.
	memIndex struct{}
)

func (memIndex) FromObject(r any) (bool, []byte, error) { return true, encodeKey(r.(*memRow).key), nil }
func (memIndex) FromArgs(args ...any) ([]byte, error)   { return encodeKey(args[0].(int)), nil }

func openMemDB(site) (kvStore, error) {
	db, err := memdb.NewMemDB(&memdb.DBSchema{Tables: map[string]*memdb.TableSchema{"rows": {
		Name:    "rows",
		Indexes: map[string]*memdb.IndexSchema{"id": {Name: "id", Unique: true, Indexer: memIndex{}}},
	}}})
	return memStore{db}, err
}

func (s memStore) update(fn func(kvTx) error) error {
	tx := s.db.Txn(true)
	defer tx.Abort()
	err := fn(memTx{tx})
	if err == nil {
		tx.Commit()
	}
	return err
}

func (s memStore) view(fn func(kvTx) error) error { return fn(memTx{s.db.Txn(false)}) }
func (memStore) close() error                     { return nil }

func (t memTx) get(key int) (row, error) {
	found, err := t.tx.First("rows", "id", key)
	if found == nil {
		return row{}, errors.Join(err, fmt.Errorf("row %d is missing", key))
	}
	return found.(*memRow).row, nil
}

func (t memTx) put(key int, r row) error { return t.tx.Insert("rows", &memRow{key, r}) }
