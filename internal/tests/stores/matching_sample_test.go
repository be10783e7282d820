package stores

import (
	"bytes"
	"encoding/gob"
	"errors"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/objects"
)

// These types wrote testdata/format1-matching.backup, whose commits name stored
// items in ways that encoding them afresh could break.
type (
	// payout has no single encoding, since gob writes a map in no fixed order.
	payout struct {
		ID     int
		Shares map[string]int
	}
	plainPayout payout

	deviceGrant struct{ User, Device string }
	userGrant   struct{ User string }
)

func (p payout) MarshalBinary() ([]byte, error) {
	var b bytes.Buffer
	err := gob.NewEncoder(&b).Encode(plainPayout(p))
	return b.Bytes(), err
}

func (p *payout) UnmarshalBinary(data []byte) error {
	return gob.NewDecoder(bytes.NewReader(data)).Decode((*plainPayout)(p))
}

const payoutCount = 50

var (
	duePayouts = objects.WorkQueues[payout]("due")
	payouts    = objects.Relations("payouts", func(p payout) int { return p.ID })
	userGrants = objects.Sets[userGrant]("grants")
)

// TestWriteMatchingSample keeps its store only if -sample is given.
func TestWriteMatchingSample(t *testing.T) {
	dir := *sampleDir
	if dir == "" {
		dir = t.TempDir()
	}
	deviceGrants := objects.Sets[deviceGrant]("grants")
	rt := open(t, commitsOnly{disk.Dir(dir)}, actors.WithKinds(duePayouts, payouts, deviceGrants))
	for n := range payoutCount {
		p := payout{n, map[string]int{"a": 60, "b": 40}}
		must(t, rt.Run(t.Context(), func(tx *actors.Tx) error {
			return errors.Join(duePayouts.Ref(id).Add(tx, p), duePayouts.Ref(id).Add(tx, p), payouts.Ref(id).Put(tx, p))
		}))
		p.Shares["a"]++
		must(t, rt.Run(t.Context(), func(tx *actors.Tx) error {
			_, _, err := duePayouts.Ref(id).Take(tx)
			return errors.Join(err, payouts.Ref(id).Put(tx, p))
		}))
	}
	for _, g := range []deviceGrant{{"a", "phone"}, {"a", "laptop"}, {"b", "phone"}} {
		must(t, rt.Run(t.Context(), func(tx *actors.Tx) error { return errOf(deviceGrants.Ref(id).Insert(tx, g)) }))
	}
	must(t, rt.Close())

	// The first release takes a's two grants for one. Later ones refuse to load that set.
	rt = open(t, commitsOnly{disk.Dir(dir)}, actors.WithKinds(userGrants))
	_ = rt.Run(t.Context(), func(tx *actors.Tx) error { return errOf(userGrants.Ref(id).Delete(tx, userGrant{"a"})) })
	must(t, rt.Close())
}
