package node_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

// role is an enum whose names a release gives. The second release has a new one in the middle.
type role[R release] int

type (
	release interface{ names() []string }
	earlier struct{}
	later   struct{}
)

func (earlier) names() []string { return []string{"guest", "user", "root"} }
func (later) names() []string   { return []string{"guest", "admin", "user", "root"} }

func (r role[R]) MarshalText() ([]byte, error) { return []byte((*new(R)).names()[r]), nil }

func (r *role[R]) UnmarshalText(text []byte) error {
	if *r = role[R](slices.Index((*new(R)).names(), string(text))); *r < 0 {
		return errors.New("no such role")
	}
	return nil
}

// joinWithRoles returns a node, and a transaction that looks a role up in each way, and may store three first.
func joinWithRoles[R release](r *rig) (*member, func(id string, store bool) func(*actors.Tx) error) {
	type key = objects.Key2[role[R], int]
	pair := func(x role[R]) key { return objects.KeyOf2(x, 1) }
	plain, compound := objects.IndexBy("plain", func(x role[R]) role[R] { return x }), objects.UniqueBy("compound", pair)
	kind := objects.Relations("roles", pair, plain, compound)
	r.options = []actors.Option{actors.WithKinds(kind)}
	named := func(name string) role[R] { return role[R](slices.Index((*new(R)).names(), name)) }
	return r.join(), func(id string, store bool) func(*actors.Tx) error {
		return func(tx *actors.Tx) (err error) {
			roles, user := kind.Ref(id), named("user")
			if store {
				err = errors.Join(roles.Put(tx, named("guest")), roles.Put(tx, user), roles.Put(tx, named("root")))
			}
			got, _, errGet := compound.Get(tx, roles, pair(user))
			found := []role[R]{got}
			prefix := objects.Prefix1[key](user)
			for _, rows := range []func(func(role[R], error) bool){
				plain.Lookup(tx, roles, user), compound.Select(roles).Prefix(prefix).All(tx), roles.Select().Prefix(prefix).All(tx),
			} {
				for row, errRow := range rows {
					found, err = append(found, row), errors.Join(err, errRow)
				}
			}
			if !slices.Equal(found, []role[R]{user, user, user, user}) {
				return fmt.Errorf("looking for %d found %d: %w", user, found, errors.Join(err, errGet))
			}
			return errors.Join(err, errGet)
		}
	}
}

func TestNodesThatNumberAnEnumDifferentlyFindTheSameRows(t *testing.T) {
	r := newRig(t)
	a, onA := joinWithRoles[earlier](r)
	b, onB := joinWithRoles[later](r)
	atA, atB := r.idAt(a, "roles"), r.idAt(b, "roles")
	r.ok(errors.Join(r.run(a.rt, onA(atB, true)), r.run(b.rt, onB(atA, true))))
	for _, id := range []string{atA, atB} {
		r.ok(errors.Join(a.rt.View(r.ctx, onA(id, false)), b.rt.View(r.ctx, onB(id, false))))
	}
}
