package dashboard

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"image/png"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/html"

	"github.com/commute/commute/internal/observe"
)

var screenshots = flag.String("screenshots", "", "a directory in which to keep the screenshots")

// browse loads a snapshot's page in Chromium. It returns the page's DOM, and the
// brightness of its background from 0 to 255.
func browse(t *testing.T, s observe.Snapshot, flags ...string) (dom *html.Node, brightness uint32) {
	var program string
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if program, _ = exec.LookPath(name); program != "" {
			break
		}
	}
	if program == "" && os.Getenv("COMMUTE_REQUIRE_CHROMIUM") != "" {
		t.Fatal("COMMUTE_REQUIRE_CHROMIUM is set, and Chromium is not on the PATH")
	} else if program == "" {
		t.Skip("Chromium is not on the PATH")
	}

	var strays atomic.Int32
	mux := http.NewServeMux()
	mux.Handle("/debug/commute/{$}", Handler(func() observe.Snapshot { return s }))
	mux.HandleFunc("/", func(http.ResponseWriter, *http.Request) { strays.Add(1) })
	server := httptest.NewServer(mux)
	defer server.Close()

	picture := filepath.Join(t.TempDir(), "page.png")
	if *screenshots != "" {
		picture = filepath.Join(*screenshots, t.Name()+".png")
	}
	flags = append(flags, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--user-data-dir="+t.TempDir(), "--dump-dom", "--screenshot="+picture)
	if os.Geteuid() == 0 {
		flags = append(flags, "--no-sandbox")
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var log bytes.Buffer
	command := exec.CommandContext(ctx, program, append(flags, server.URL+"/debug/commute/")...)
	command.Stderr, command.WaitDelay = &log, 10*time.Second
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%v\n%s", err, &log)
	}
	if strays.Load() > 0 {
		t.Error("the page asked for something more")
	}
	if dom, err = html.Parse(bytes.NewReader(out)); err != nil {
		t.Fatal(err)
	}
	data, err := os.ReadFile(picture)
	if err != nil {
		t.Fatalf("%v\n%s", err, &log)
	}
	image, err := png.Decode(bytes.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	// This is in the graph's margin, which has a colour only if the policy let the style in.
	for y := range image.Bounds().Dy() {
		if r, g, b, _ := image.At(30, y).RGBA(); r>>8 == 0xf5 && b>>8 == 0xf8 || r>>8 == 0x1c && b>>8 == 0x27 {
			return dom, g >> 8
		}
	}
	t.Fatal("the screenshot has no styled graph")
	return nil, 0
}

// texts returns the text of each element with that tag.
func texts(dom *html.Node, tag string) (all []string) {
	for n := range dom.Descendants() {
		if n.Type == html.ElementNode && n.Data == tag && n.FirstChild != nil {
			all = append(all, n.FirstChild.Data)
		}
	}
	return all
}

func deadlockOf(ids ...string) observe.Deadlock {
	d := observe.Deadlock{Time: time.Now(), Length: len(ids)}
	for i, id := range ids {
		w := waitOf(900+i, id, 900+(i+1)%len(ids))
		d.Steps = append(d.Steps, observe.Step{Transaction: w.Transaction, Object: w.Object, Operation: w.Operation, Blocker: w.Blockers[0]})
	}
	return d
}

// busy has those waits, and the rest to match.
func busy(deadlock observe.Deadlock, waits ...observe.Waiting) observe.Snapshot {
	s := idle()
	s.Waits, s.WaitCount, s.TransactionCount = waits, len(waits), len(waits)+1
	s.Deadlocks, s.DeadlockCount = []observe.Deadlock{deadlock}, 1
	s.Transactions = []observe.Transaction{{ID: tx(0), State: "open", Try: 1, Age: 42.1}}
	s.Pairs = []observe.ContendedPair{{Pair: observe.Pair{Kind: "account", Operation: "read", Blocker: "add"}}}
	for _, w := range waits {
		s.Transactions = append(s.Transactions, observe.Transaction{ID: w.Transaction, State: "waiting", Try: 1, Age: w.Age})
		i := slices.IndexFunc(s.Objects, func(o observe.ContendedObject) bool { return o.Object.ID == w.Object.ID })
		if i < 0 {
			i, s.Objects = len(s.Objects), append(s.Objects, observe.ContendedObject{Object: w.Object})
		}
		for _, c := range []*observe.Contention{&s.Objects[i].Contention, &s.Pairs[0].Contention} {
			c.Waits, c.Time = c.Waits+1, c.Time+w.Age
		}
	}
	return s
}

func TestChromiumShowsManyWaiters(t *testing.T) {
	var waits []observe.Waiting
	for n := 1; n <= 100; n++ {
		waits = append(waits, waitOf(n, "treasury", 0))
	}
	waits = append(waits, waitOf(101, "alice", 1, 2))
	dom, brightness := browse(t, busy(deadlockOf("alice", "bob", "carol"), waits...), "--window-size=1000,1100")
	drawn := texts(dom, "text")
	for _, want := range []string{"open, begun 42.1s ago", "read behind add", `account "treasury"`, "96 more, up to 667ms", short(tx(900)) + ", rolled back"} {
		if !slices.Contains(drawn, want) {
			t.Errorf("the graphs lack %q: %q", want, drawn)
		}
	}
	if brightness < 128 {
		t.Error("the page is not light")
	}
}

func TestChromiumShowsIdsAsText(t *testing.T) {
	ids := []string{
		`<script>document.title="ran"</script>`, `"><img src=/stray>`, `</text></svg><h3>$&amp;`, "a\x00\n\x1b\u202eb\u2066", "\xff\xfe",
		"שלום 12  中文中文中文中文中文中文中文中文中文中文中文中文", strings.Repeat("W", 1023) + "!",
	}
	var waits []observe.Waiting
	for i, id := range ids {
		waits = append(waits, waitOf(i+1, id, []int{0, 3, 4, 2, 0, 5, 5}[i]))
	}
	waits[0].Operation, waits[0].Object.Kind, waits[0].Blockers[0].Operation = "<h3>", "<h3>\u202e", "<h3>"
	s := busy(deadlockOf(ids...), waits...)
	s.Node, s.Deadlocks[0].AcrossNodes = "<h3>:7000", true
	dom, brightness := browse(t, s, "--window-size=1200,1500", "--blink-settings=preferredColorScheme=0")

	for n := range dom.Descendants() {
		if n.Type == html.ElementNode && slices.Contains([]string{"script", "img", "h3"}, n.Data) {
			t.Errorf("a name became the element %s", n.Data)
		}
		if n.Type == html.TextNode && strings.ContainsAny(n.Data, "\x00\x1b\u202e\u2066\ufffd") {
			t.Errorf("%q has a character that is not spelled out", n.Data)
		}
	}
	shown := texts(dom, "code")
	for _, id := range ids {
		if want := "account " + strconv.Quote(id); !slices.Contains(shown, want) {
			t.Errorf("the page lacks %s", want)
		}
	}
	if !strings.Contains(fmt.Sprint(texts(dom, "p")), "This is node") {
		t.Error("the page does not say that it shows one node")
	}
	if brightness >= 128 {
		t.Error("the page is not dark")
	}
}
