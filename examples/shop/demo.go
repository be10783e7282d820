package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"strings"
	"time"
)

const demoHold = 2 * time.Second

func orderOf(customer, item string, quantity int) string {
	return fmt.Sprintf(`{"customer": %q, "item": %q, "quantity": %d}`, customer, item, quantity)
}

func paymentOf(id string) string { return fmt.Sprintf(`{"order": %q}`, id) }

// demonstrate prints a few exchanges, and fails on a status that it does not expect.
func demonstrate(ctx context.Context, url string, out *log.Logger) (err error) {
	// step does nothing after an error. It returns the id of the order in the answer, if there is one.
	step := func(about, path, key, body string, want int) (id string) {
		if err != nil {
			return ""
		}
		var status int
		var answer string
		if status, answer, err = call(ctx, url+path, key, body); err != nil {
			return ""
		}
		if out.Printf("%s\n  %d %s", about, status, answer); status != want {
			err = fmt.Errorf("%s: got %d, want %d", about, status, want)
		}
		return orderIn(answer).ID
	}
	tea := step("alice orders two teas", "/orders", "a", orderOf("alice", "tea", 2), http.StatusCreated)
	step("she pays", "/payments", "b", paymentOf(tea), http.StatusCreated)
	step("she sends that again, and gets the first answer", "/payments", "b", paymentOf(tea), http.StatusCreated)
	step("she uses a key for another order", "/orders", "a", orderOf("alice", "tea", 3), http.StatusUnprocessableEntity)
	kettles := step("bob orders both kettles", "/orders", "c", orderOf("bob", "kettle", 2), http.StatusCreated)
	step("they are held for him, so alice gets none", "/orders", "d", orderOf("alice", "kettle", 1), http.StatusConflict)
	step("he cannot pay", "/payments", "e", paymentOf(kettles), http.StatusPaymentRequired)
	if err == nil {
		err = awaitNotice(ctx, url, kettles)
	}
	step("his hold has run out", "/payments", "f", paymentOf(kettles), http.StatusGone)
	step("the kettles are back on the shelf, and alice has paid once", "/report", "", "", http.StatusOK)
	return err
}

// orderIn gives the order in a receipt, or the zero order.
func orderIn(answer string) order {
	var r receipt
	_ = json.Unmarshal([]byte(answer), &r) // other answers have no order
	return r.Order
}

// awaitNotice polls an order until its customer has been told what became of it.
func awaitNotice(ctx context.Context, url, id string) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for ; ; time.Sleep(20 * time.Millisecond) {
		var o order
		_, answer, err := call(ctx, url+"/orders/"+id, "", "")
		if err == nil {
			err = json.Unmarshal([]byte(answer), &o)
		}
		if err != nil || o.Notices > 0 {
			return err
		}
	}
}

var client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

// call posts the body, or gets if there is none.
func call(ctx context.Context, url, key, body string) (status int, answer string, err error) {
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return 0, "", err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Idempotency-Key", key)
	response, err := client.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer func() { _ = response.Body.Close() }()
	data, err := io.ReadAll(response.Body)
	return response.StatusCode, strings.TrimSpace(string(data)), err
}
