package actors_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"go.opentelemetry.io/otel"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleRuntime_Handler() {
	ctx, accounts := context.Background(), objects.Accounts("account")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(accounts),
		actors.WithTracerProvider(otel.GetTracerProvider()),
		actors.WithMeterProvider(otel.GetMeterProvider()))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	mux := http.NewServeMux()
	mux.Handle("/debug/commute/", rt.Handler())

	response := httptest.NewRecorder()
	mux.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/debug/commute/?format=json", nil))
	fmt.Println(response.Code, response.Header().Get("Content-Type"))
	// Output: 200 application/json
}
