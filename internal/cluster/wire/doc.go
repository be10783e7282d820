// Package wire has the messages between the nodes of a cluster.
package wire

//go:generate protoc -I ../../.. --go_out=../../.. --go_opt=paths=source_relative internal/cluster/wire/wire.proto
