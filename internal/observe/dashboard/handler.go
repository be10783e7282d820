package dashboard

import (
	"crypto/sha256"
	_ "embed" // for the style sheet
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strconv"

	"github.com/commute/commute/internal/observe"
)

//go:embed style.css
var style string

// Handler serves a new snapshot for each request, whatever its path.
func Handler(snapshot func() observe.Snapshot) http.Handler {
	hash := sha256.Sum256([]byte(style))
	policy := "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(hash[:]) +
		"'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", policy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cache-Control", "no-store")
		if r.Method != http.MethodGet && r.Method != http.MethodHead {
			header.Set("Allow", "GET, HEAD")
			http.Error(w, "commute: this page is read-only: use GET or HEAD", http.StatusMethodNotAllowed)
			return
		}
		format := r.URL.Query().Get("format")
		if format != "" && format != "json" {
			http.Error(w, "commute: unknown format: use format=json, or leave it out for the page", http.StatusBadRequest)
			return
		}

		s := snapshot()
		var body []byte
		if format == "json" {
			header.Set("Content-Type", "application/json")
			body, _ = json.MarshalIndent(s, "", "  ") // a snapshot has nothing that JSON refuses
			body = append(body, '\n')
		} else {
			header.Set("Content-Type", "text/html; charset=utf-8")
			body = render(&s)
		}
		header.Set("Content-Length", strconv.Itoa(len(body)))
		if s.Closed {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		if r.Method == http.MethodGet {
			_, _ = w.Write(body) // a client that has left needs no telling
		}
	})
}
