package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
)

func orderOf(customer, item string, quantity int) string {
	return fmt.Sprintf(`{"customer": %q, "item": %q, "quantity": %d}`, customer, item, quantity)
}

// demonstrate prints a few exchanges, and fails on a status that it does not expect.
func demonstrate(ctx context.Context, url string, out io.Writer) error {
	for _, step := range []struct {
		about, path, key, body string
		want                   int
	}{
		{"alice buys two teas", "/orders", "a", orderOf("alice", "tea", 2), http.StatusCreated},
		{"she sends that again, and gets the first answer", "/orders", "a", orderOf("alice", "tea", 2), http.StatusCreated},
		{"she uses its key for another order", "/orders", "a", orderOf("alice", "tea", 3), http.StatusUnprocessableEntity},
		{"she wants three kettles", "/orders", "b", orderOf("alice", "kettle", 3), http.StatusConflict},
		{"bob cannot pay for one", "/orders", "c", orderOf("bob", "kettle", 1), http.StatusPaymentRequired},
		{"his kettle is back on the shelf", "/stock/kettle", "", "", http.StatusOK},
		{"alice has paid once", "/accounts/alice", "", "", http.StatusOK},
	} {
		status, answer, err := call(ctx, url+step.path, step.key, step.body)
		if err != nil {
			return err
		}
		if status != step.want {
			return fmt.Errorf("%s: got %d %s, want %d", step.about, status, answer, step.want)
		}
		if _, err := fmt.Fprintf(out, "%s\n  %d %s\n", step.about, status, answer); err != nil {
			return err
		}
	}
	return nil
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
