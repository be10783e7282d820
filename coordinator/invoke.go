package coordinator

import (
	"errors"
	"fmt"
	"slices"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
)

// participant is an object that a transaction has used, and what was done to it.
type participant struct {
	kind     *adt.Kind
	id       string
	link     message.Link // nil until an operation is sent
	log      []issued     // what changed the object
	deferred []issued
	last     int // the number of its last request or undo
	changes  int // counts what changed the object, was deferred or was undone

	hints     []adt.Call // from earlier attempts, and not announced yet
	wanted    []adt.Call // asked for and never run, for the next attempt to learn from
	contested contest
}

// issued is a call that a transaction keeps, with the numbers of its request.
type issued struct {
	call, asked    adt.Call // they differ if the monitor chose the call
	number, issued int
}

func (p *participant) object() journal.Object { return journal.Object{Kind: p.kind.Name, ID: p.id} }

// session is a Tx as the operations of a type use it.
type session Tx

func (s *session) Invoke(kind *adt.Kind, id string, call adt.Call, mode adt.Mode) (any, error) {
	s.t.exclusive.Lock()
	defer s.t.exclusive.Unlock()
	return (*exclusiveSession)(s).Invoke(kind, id, call, mode)
}

func (s *session) Together(fn func(adt.ExclusiveSession) error) error {
	s.t.exclusive.Lock()
	defer s.t.exclusive.Unlock()
	s.t.together = true
	defer func() { s.t.together, s.t.steps = false, 0 }()
	return (*exclusiveSession)(s).Together(fn)
}

// exclusiveSession is a session whose user holds txn.exclusive.
type exclusiveSession Tx

func (s *exclusiveSession) Together(fn func(adt.ExclusiveSession) error) error { return fn(s) }

func (s *exclusiveSession) Mark() adt.Mark { return adt.Mark{Number: s.t.number + 1, Bytes: s.t.bytes} }

func (s *exclusiveSession) Retract(kind *adt.Kind, id string, since adt.Mark, what adt.Retraction) error {
	t := s.t
	if err := t.enter(); err != nil {
		return err
	}
	defer t.leave()
	if what == adt.Everything {
		t.bytes = since.Bytes
	}
	return t.undo(t.participant(t.c.config.Kinds[kind.Name], id), since.Number, what)
}

func (s *exclusiveSession) Invoke(kind *adt.Kind, id string, call adt.Call, mode adt.Mode) (any, error) {
	tx, t := (*Tx)(s), s.t
	if err := t.enter(); err != nil {
		return nil, err
	}
	defer t.leave()
	if err := tx.checkLevel(); err != nil {
		return nil, err
	}
	kind, call, err := t.c.resolve(kind, id, call)
	if err != nil {
		return nil, err
	}
	if t.readOnly {
		return t.read(kind, id, call, mode)
	}
	if call.Null() {
		if p := t.participantIfAny(kind, id); p != nil {
			return p.changes, nil
		}
		return nil, nil
	}
	size, err := adopt(kind, id, &call)
	if err != nil {
		return nil, err
	}
	if mode.Intents, err = t.c.resolveAll(kind, id, mode.Intents); err != nil {
		return nil, err
	}
	p, calls := t.participant(kind, id), t.calls
	if err := t.charge(p, size); err != nil {
		return nil, t.fail(err)
	}

	tx.touch(p)
	if !call.Op.Deferred && p.mustRunDeferred(call) {
		if err := t.flush(p); err != nil {
			return nil, err
		}
	}
	t.number++
	if p.last = t.number; call.Op.Deferred {
		p.deferred = append(p.deferred, issued{call, call, t.number, t.number})
		p.changes++
		return nil, nil
	}
	out, err := t.send(p, adt.Request{Call: call, Mode: mode, Number: t.number, Issued: t.number})
	if errors.Is(err, adt.ErrBusy) {
		if t.bytes -= size; !t.together {
			t.calls = calls
		}
	}
	return out, err
}

// adopt gives a call its own copy of its argument, and returns the size of that.
func adopt(kind *adt.Kind, id string, call *adt.Call) (size int, err error) {
	if call.In, size, err = call.Op.In.Adopt(call.In); err != nil {
		return 0, fmt.Errorf("commute: %s on %s %q: %w", call.Op.Name, kind.Name, id, err)
	}
	return size, nil
}

// resolveAll resolves and adopts intents.
func (c *coordinator) resolveAll(kind *adt.Kind, id string, intents []adt.Call) (own []adt.Call, err error) {
	for _, call := range intents {
		if _, call, err = c.resolve(kind, id, call); err == nil {
			_, err = adopt(kind, id, &call)
		}
		if err != nil {
			return nil, err
		}
		own = append(own, call)
	}
	return own, nil
}

// resolve checks a call, and gives it in terms of the runtime's own kind, since
// the caller's may come from a second call of the same constructor.
func (c *coordinator) resolve(kind *adt.Kind, id string, call adt.Call) (*adt.Kind, adt.Call, error) {
	own, err := c.ownKind(kind)
	switch {
	case err != nil:
		return nil, call, err
	case id == "":
		return nil, call, fmt.Errorf("commute: an id of kind %q is empty", kind.Name)
	case len(id) > c.config.Limits.ID:
		return nil, call, fmt.Errorf("%w: an id of kind %q has %d bytes, and the limit is %d", ErrTooLarge, kind.Name, len(id), c.config.Limits.ID)
	case call.Null():
		return own, call, nil
	case call.Op.InverseOnly:
		return nil, call, fmt.Errorf("commute: operation %q of type %q is only an inverse", call.Op.Name, kind.Type.Name)
	case call.Op.Type != own.Type:
		op := own.Type.Op(call.Op.Name)
		if op == nil || call.Op.Type.Name != own.Type.Name || op.In.Type != call.Op.In.Type || op.Out.Type != call.Op.Out.Type {
			return nil, call, fmt.Errorf("commute: kind %q has no operation %q of type %q", kind.Name, call.Op.Name, call.Op.Type.Name)
		}
		call.Op = op
	}
	return own, call, nil
}

func (c *coordinator) ownKind(kind *adt.Kind) (*adt.Kind, error) {
	own := c.config.Kinds[kind.Name]
	switch {
	case own == nil:
		return nil, fmt.Errorf("commute: kind %q was not given to Open: add it to actors.WithKinds", kind.Name)
	case !own.Type.Like(kind.Type):
		return nil, fmt.Errorf("commute: kind %q was given to Open as type %q (%v), and is used as type %q (%v)",
			kind.Name, own.Type.Name, own.Type.GoTypes(), kind.Type.Name, kind.Type.GoTypes())
	}
	return own, nil
}

// stepsPerOperation calls under one Together count as one operation.
const stepsPerOperation = 64

// charge counts one call against the limits.
func (t *txn) charge(p *participant, size int) error {
	limits := &t.c.config.Limits
	if t.steps%stepsPerOperation == 0 {
		t.calls++
	}
	if t.together {
		t.steps++
	}
	t.bytes += size
	switch {
	case size > limits.Argument:
		return fmt.Errorf("%w: a value for %v has %d bytes, and the limit is %d", ErrTooLarge, p.object(), size, limits.Argument)
	case t.calls > limits.Operations:
		return fmt.Errorf("%w: the transaction is past the limit of %d operations", ErrTooLarge, limits.Operations)
	case t.bytes > limits.Bytes:
		return fmt.Errorf("%w: the transaction is past the limit of %d bytes", ErrTooLarge, limits.Bytes)
	}
	return nil
}

// participantIfAny returns the participant that an object is, or nil if it has not been used.
func (t *txn) participantIfAny(kind *adt.Kind, id string) *participant {
	if t.byObject != nil {
		return t.byObject[journal.Object{Kind: kind.Name, ID: id}]
	}
	if i := slices.IndexFunc(t.participants, func(p *participant) bool { return p.kind == kind && p.id == id }); i >= 0 {
		return t.participants[i]
	}
	return nil
}

func (t *txn) participant(kind *adt.Kind, id string) *participant {
	const few = 16
	if p := t.participantIfAny(kind, id); p != nil {
		return p
	}
	p := t.addParticipant()
	if p.kind, p.id = kind, id; t.hints != nil {
		p.hints, p.contested = t.hints.calls[p.object()], t.hints.contested[p.object()]
	}
	if t.byObject == nil && len(t.participants) > few {
		t.byObject = map[journal.Object]*participant{}
	}
	if t.byObject != nil {
		for _, p := range t.participants[len(t.byObject):] {
			t.byObject[p.object()] = p
		}
	}
	return p
}

// send runs one request at its object, and logs it if it changed anything.
func (t *txn) send(p *participant, request adt.Request) (any, error) {
	due, rest, forUpdate := p.announce(request.Call)
	request.Intents = append(due, request.Intents...)
	result, err := t.ask(p, message.Request{Request: request, Holding: t.observed, ForUpdate: forUpdate})
	switch {
	case err != nil:
		p.wanted = append(append(p.wanted, request.Intents[len(due):]...), request.Call)
		return nil, err
	case result.Busy:
		return nil, adt.ErrBusy
	}
	t.seen, t.observed, p.hints = max(t.seen, result.Seen), true, rest
	if result.Changed {
		p.log = append(p.log, issued{result.Call, request.Call, request.Number, request.Issued})
		p.changes++
	}
	return result.Out, nil
}

func (t *txn) ask(p *participant, request message.Request) (message.Result, error) {
	if p.link == nil {
		p.link = t.c.config.Link(p.kind, p.id, t)
	}
	t.unanswered = p
	p.link.Invoke(request)
	result, err := t.awaitReply()
	// The end of a context can let this request through, by ending another that shares it.
	if ended := contextError(t.ctx); ended != nil && err == nil {
		return message.Result{}, t.fail(ended)
	}
	if err == nil {
		t.unanswered = nil
	}
	return result, err
}

// mustRunDeferred reports whether call may conflict with a deferred operation.
// Running those early is always safe, so it says yes if they are too many to compare.
func (p *participant) mustRunDeferred(call adt.Call) bool {
	const many = 256
	return len(p.deferred) > many || slices.ContainsFunc(p.deferred, func(d issued) bool { return mayConflict(d.call, call) })
}

// flush runs an object's deferred operations.
func (t *txn) flush(p *participant) error {
	for _, d := range p.deferred {
		t.number++
		if _, err := t.send(p, adt.Request{Call: d.call, Number: t.number, Issued: d.issued}); err != nil {
			return err
		}
	}
	p.deferred = nil
	return nil
}

// runDeferred takes the objects in one global order, so that transactions cannot
// deadlock over their deferred operations alone.
func (t *txn) runDeferred() error {
	var due []*participant
	for _, p := range t.participants {
		if len(p.deferred) > 0 {
			due = append(due, p)
		}
	}
	slices.SortFunc(due, func(a, b *participant) int { return a.object().Compare(b.object()) })
	for _, p := range due {
		if err := t.flush(p); err != nil {
			return err
		}
	}
	return nil
}

// encode makes the commit's records, which lack only their stamp. Small ones
// share an allocation.
func (t *txn) encode() error {
	const shared = 96
	var room []byte
	for _, p := range t.participants {
		if len(p.log) == 0 {
			continue
		}
		data := t.scratch.buffer[:0]
		for _, request := range p.log {
			var err error
			if data, err = record.AppendCall(data, request.call); err != nil {
				return errors.Join(fmt.Errorf("commute: cannot log the changes to %v", p.object()), err)
			}
		}
		if cap(data) <= largestBuffer {
			if t.scratch.buffer = data; len(room) < len(data) {
				room = make([]byte, max(shared, len(data)))
			}
			n := copy(room, data)
			data, room = room[:n:n], room[n:]
		}
		t.records = append(t.records, journal.Record{Key: journal.Key{Object: p.object()}, Data: data})
	}
	return nil
}
