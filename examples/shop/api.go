package main

import (
	"context"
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
	maxName     = 200 // bytes in a key, a customer or an item
	maxQuantity = 1000
	patience    = 30 * time.Second
)

var statusOf = map[refusal]int{
	"":         http.StatusCreated,
	noSuchItem: http.StatusNotFound,
	outOfStock: http.StatusConflict,
	cannotPay:  http.StatusPaymentRequired,
}

type api struct {
	rt     *actors.Runtime
	system *actor.ActorSystem
	orders *actor.PID
}

func (a api) handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /orders", a.postOrder)
	mux.HandleFunc("GET /stock/{name}", a.getLevel(inventory, "quantity"))
	mux.HandleFunc("GET /accounts/{name}", a.getLevel(accounts, "balance"))
	mux.Handle("GET /debug/commute", a.rt.Handler())
	return mux
}

func (a api) postOrder(w http.ResponseWriter, r *http.Request) {
	if media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); media != "application/json" {
		fail(w, http.StatusUnsupportedMediaType, errors.New("the Content-Type must be application/json"))
		return
	}
	key := r.Header.Get("Idempotency-Key")
	o, err := readOrder(http.MaxBytesReader(w, r.Body, maxBody))
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		fail(w, http.StatusRequestEntityTooLarge, fmt.Errorf("the body has more than %d bytes", maxBody))
		return
	}
	if err = errors.Join(err, checkName("the Idempotency-Key header", key)); err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	switch answer, err := actors.Ask[receipt](r.Context(), a.system, a.orders, place{key, o}); {
	case errors.Is(err, errKeyReused):
		fail(w, http.StatusUnprocessableEntity, err)
	case err != nil: // whether or not it committed, the same key makes another attempt safe
		fail(w, http.StatusServiceUnavailable, err)
	default:
		reply(w, statusOf[answer.Refused], answer)
	}
}

func readOrder(body io.Reader) (o order, err error) {
	data, err := io.ReadAll(body)
	if err != nil {
		return o, err
	}
	if err := json.Unmarshal(data, &o); err != nil {
		return o, fmt.Errorf("the body is not an order: %w", err)
	}
	if o.Quantity < 1 || o.Quantity > maxQuantity {
		err = fmt.Errorf("the quantity must be from 1 to %d", maxQuantity)
	}
	return o, errors.Join(err, checkName("the customer", o.Customer), checkName("the item", o.Item))
}

func checkName(what, name string) error {
	if name == "" || len(name) > maxName || !utf8.ValidString(name) {
		return fmt.Errorf("%s must be 1 to %d bytes of UTF-8", what, maxName)
	}
	return nil
}

// getLevel needs no actor: a handler has a goroutine of its own, and may wait.
func (a api) getLevel(kind objects.AccountKind, field string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		name := r.PathValue("name")
		if err := checkName("the name", name); err != nil {
			fail(w, http.StatusBadRequest, err)
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), patience)
		defer cancel()
		var level int64
		err := a.rt.Run(ctx, func(tx *actors.Tx) (err error) {
			level, err = kind.Ref(name).Balance(tx)
			return err
		})
		if err != nil {
			fail(w, http.StatusServiceUnavailable, err)
			return
		}
		reply(w, http.StatusOK, map[string]int64{field: level})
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
