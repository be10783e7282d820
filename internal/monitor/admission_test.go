package monitor_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/internal/testing/adttest"
)

// BenchmarkAdmission times one more transaction beside those that are open. Each
// has run the same operation, with its own number in place of N.
func BenchmarkAdmission(b *testing.B) {
	for _, c := range [][2]string{{"account", "deposit 1"}, {"set", "insert N"}, {"set", "contains a"}, {"bool", "not"}, {"stack", "pop"}} {
		for _, open := range []int{10, 10_000} {
			b.Run(fmt.Sprintf("%s %s/open=%d", c[0], c[1], open), func(b *testing.B) {
				typ := adttest.Type(c[0])
				state := typ.New()
				m := monitor.New(typ, state)
				var effects []monitor.Effect
				run := func(call adt.Call) *monitor.Holder {
					h := m.Join(nil)
					h.InControl(adt.Request{Call: call})
					switch effects = m.Effects(); effects[0].Action {
					case monitor.Execute:
						h.OutControl(effects[0].Call.Apply(state))
						effects = m.Effects()
					case monitor.Block:
						b.Fatalf("%v is blocked", call)
					}
					return h
				}
				nth := func(n int) adt.Call { return adttest.Call(typ, strings.ReplaceAll(c[1], "N", strconv.Itoa(n))) }
				for n := range open {
					run(nth(n))
				}
				call := nth(open)
				for b.Loop() {
					run(call).Release()
				}
			})
		}
	}
}
