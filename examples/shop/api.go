package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"time"
	"unicode/utf8"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

const (
	maxBody     = 4 << 10
	maxName     = 200 // bytes in a key, a name or an id
	maxQuantity = 1000
	patience    = 30 * time.Second
)

var statusOf = map[refusal]int{
	"":          http.StatusCreated,
	noSuchItem:  http.StatusNotFound,
	noSuchOrder: http.StatusNotFound,
	outOfStock:  http.StatusConflict,
	cannotPay:   http.StatusPaymentRequired,
	alreadyPaid: http.StatusConflict,
	tooLate:     http.StatusGone,
}

type api struct {
	rt     *actors.Runtime
	system *actor.ActorSystem
	orders *actor.PID
}

func (a api) handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /orders", a.postOrder)
	mux.HandleFunc("POST /payments", a.postPayment)
	mux.HandleFunc("GET /orders/{name}", a.get(readOrder))
	mux.HandleFunc("GET /stock/{name}", a.get(readLevel(inventory, "quantity")))
	mux.HandleFunc("GET /accounts/{name}", a.get(readLevel(accounts, "balance")))
	mux.HandleFunc("GET /report", func(w http.ResponseWriter, r *http.Request) {
		a.view(w, r, func(tx *actors.Tx) (any, error) { return readReport(tx) })
	})
	mux.Handle("GET /debug/commute", a.rt.Handler())
	return mux
}

func (a api) postOrder(w http.ResponseWriter, r *http.Request) {
	var b basket
	if t, ok := accept(w, r, &b); ok {
		answer, err := actors.Ask[receipt](r.Context(), a.system, a.orders, place{t, b})
		respond(w, answer, err)
	}
}

func (a api) postPayment(w http.ResponseWriter, r *http.Request) {
	var p payment
	if t, ok := accept(w, r, &p); ok {
		answer, err := actors.Ask[receipt](r.Context(), a.system, a.orders, checkOut{t, p.Order})
		respond(w, answer, err)
	}
}

func respond(w http.ResponseWriter, answer receipt, err error) {
	switch {
	case errors.Is(err, actors.ErrKeyReused):
		fail(w, http.StatusUnprocessableEntity, errors.New("this Idempotency-Key was used for another request"))
	case err != nil: // whether or not it committed, the same key makes another attempt safe
		fail(w, http.StatusServiceUnavailable, err)
	default:
		reply(w, statusOf[answer.Refused], answer)
	}
}

// accept reads a POST into body, or else answers it with what is wrong.
func accept(w http.ResponseWriter, r *http.Request, body interface{ check() error }) (_ ticket, ok bool) {
	if media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); media != "application/json" {
		fail(w, http.StatusUnsupportedMediaType, errors.New("the Content-Type must be application/json"))
		return ticket{}, false
	}
	data, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		fail(w, http.StatusRequestEntityTooLarge, fmt.Errorf("the body has more than %d bytes", maxBody))
		return ticket{}, false
	}
	if err == nil {
		err = decode(data, body)
	}
	if err == nil {
		err = body.check()
	}
	key := r.Header.Get("Idempotency-Key")
	if err = errors.Join(err, checkName("the Idempotency-Key header", key)); err != nil {
		fail(w, http.StatusBadRequest, err)
		return ticket{}, false
	}
	return ticket{key, fmt.Appendf(nil, "%s %s", r.URL.Path, data)}, true
}

func decode(data []byte, body any) error {
	if !utf8.Valid(data) || !json.Valid(data) {
		return errors.New("the body is not JSON")
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	return decoder.Decode(body)
}

func (b basket) check() (err error) {
	if b.Quantity < 1 || b.Quantity > maxQuantity {
		err = fmt.Errorf("the quantity must be from 1 to %d", maxQuantity)
	}
	return errors.Join(err, checkName("the customer", b.Customer), checkName("the item", b.Item))
}

type payment struct {
	Order string `json:"order"`
}

func (p payment) check() error { return checkName("the order", p.Order) }

func checkName(what, name string) error {
	if name == "" || len(name) > maxName || !utf8.ValidString(name) {
		return fmt.Errorf("%s must be 1 to %d bytes of UTF-8", what, maxName)
	}
	return nil
}

// A reader finds what has the name in a request's path.
type reader func(tx *actors.Tx, name string) (any, error)

func readOrder(tx *actors.Tx, id string) (any, error) {
	o, found, err := orders.Get(tx, id)
	if err == nil && !found {
		err = noSuchOrder
	}
	return o, err
}

func readLevel(kind objects.AccountKind, field string) reader {
	return func(tx *actors.Tx, name string) (any, error) {
		level, err := kind.Ref(name).Balance(tx)
		return map[string]int64{field: level}, err
	}
}

func (a api) get(read reader) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		name := r.PathValue("name")
		if err := checkName("the name", name); err != nil {
			fail(w, http.StatusBadRequest, err)
			return
		}
		a.view(w, r, func(tx *actors.Tx) (any, error) { return read(tx, name) })
	}
}

// view answers from a snapshot. It needs no actor: a handler has a goroutine of its own.
func (a api) view(w http.ResponseWriter, r *http.Request, read func(*actors.Tx) (any, error)) {
	var body any
	err := a.rt.View(r.Context(), func(tx *actors.Tx) (err error) {
		body, err = read(tx)
		return err
	})
	switch why, refused := errors.AsType[refusal](err); {
	case refused:
		fail(w, statusOf[why], why)
	case err != nil:
		fail(w, http.StatusServiceUnavailable, err)
	default:
		reply(w, http.StatusOK, body)
	}
}

func fail(w http.ResponseWriter, status int, err error) {
	reply(w, status, map[string]string{"error": err.Error()})
}

func reply(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // it fails only if the client has gone
}
