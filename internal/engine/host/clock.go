package host

import "time"

// longestSleep bounds how late a request is woken if the wall clock is put forward.
const longestSleep = time.Minute

// alarm wakes the actor of a type that has a clock, when a request's time may have come.
type alarm struct {
	timer *time.Timer
	at    time.Time // zero while it is not set
}

type ring struct{}

// tick tells the monitor the time on the wall, since that is what stored times are in.
func (o *object) tick() {
	if o.phase == serving && o.def.HasClock() {
		o.monitor.Tick(time.Now().Round(0))
		o.advance() // before the message, which may end a transaction that the tick has admitted
	}
}

func (o *object) setAlarm() {
	var at time.Time
	if o.phase == serving {
		at = o.monitor.NextTick()
	}
	a := &o.alarm
	if at.Equal(a.at) && (a.timer == nil || !at.IsZero()) {
		return
	}
	if a.timer != nil {
		a.timer.Stop()
	}
	if *a = (alarm{at: at}); !at.IsZero() {
		a.timer = time.AfterFunc(min(time.Until(at), longestSleep), func() { o.box.Post(ring{}) })
	}
}
