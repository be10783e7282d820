// Package journal is the storage interface of commute, and its in-memory
// implementation.
//
// Applications need only [Memory], or a [Store] from a subpackage. The rest is
// for people who write a journal. A journal is a small thing: it keeps
// [Record] values per object, and adds and deletes them atomically. It never
// looks inside a record.
package journal
