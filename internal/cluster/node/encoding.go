package node

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/cluster/wire"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/journal"
)

// maxSeq is beyond any real commit's position in the commit order. One from another node
// that is higher could make this node's count wrap around.
const maxSeq = 1 << 63

// marshal cannot fail, since no message has a string field.
func marshal(m proto.Message) []byte {
	data, _ := proto.Marshal(m)
	return data
}

func encodeTx(tx *message.Tx) *wire.Tx { return &wire.Tx{Id: tx.ID[:], Started: tx.Started} }

func encodeCall(call adt.Call) (*wire.Call, error) {
	argument, err := call.Op.In.Encode(call.In)
	if err != nil {
		return nil, fmt.Errorf("commute: the argument of %q cannot be sent to another node: %w", call.Op.Name, err)
	}
	return &wire.Call{Op: []byte(call.Op.Name), Argument: argument}, nil
}

func decodeCall(kind *adt.Kind, call *wire.Call) (adt.Call, error) {
	op := kind.Type.Op(string(call.GetOp()))
	if op == nil || op.InverseOnly {
		return adt.Call{}, fmt.Errorf("%w: one node has operation %q of kind %q, and another does not", journal.ErrIncompatible, call.GetOp(), kind.Name)
	}
	in, err := op.In.Decode(call.GetArgument())
	if err != nil {
		return adt.Call{}, fmt.Errorf("%w: two nodes disagree on the argument of %q of kind %q: %w", journal.ErrIncompatible, op.Name, kind.Name, err)
	}
	return adt.Call{Op: op, In: in}, nil
}

func encodeRequest(r message.Request) (m *wire.Invoke, err error) {
	m = &wire.Invoke{Number: int64(r.Number), Issued: int64(r.Issued), NoWait: r.NoWait, Holding: r.Holding, ForUpdate: r.ForUpdate}
	if r.Call.Null() {
		m.After = r.After[:]
		return m, nil
	}
	m.Intents = make([]*wire.Call, len(r.Intents))
	for i, intent := range r.Intents {
		if m.Intents[i], err = encodeCall(intent); err != nil {
			return nil, err
		}
	}
	m.Call, err = encodeCall(r.Call)
	return m, err
}

func decodeRequest(kind *adt.Kind, m *wire.Invoke) (r message.Request, err error) {
	r.Number, r.Issued, r.NoWait, r.Holding = int(m.GetNumber()), int(m.GetIssued()), m.GetNoWait(), m.GetHolding()
	r.ForUpdate = m.GetForUpdate()
	if copy(r.After[:], m.GetAfter()) > 0 {
		return r, nil
	}
	r.Intents = make([]adt.Call, len(m.GetIntents()))
	for i, intent := range m.GetIntents() {
		if r.Intents[i], err = decodeCall(kind, intent); err != nil {
			return r, err
		}
	}
	r.Call, err = decodeCall(kind, m.GetCall())
	return r, err
}
