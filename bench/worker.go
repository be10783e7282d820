package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"
)

// workerVariable makes this program a worker: one system with one workload, in a
// process of its own, so that no system pays for another's heap.
const workerVariable = "COMMUTE_BENCH_WORKER"

// assignment is a worker's first message. Turns follow, and each gets a reply.
type assignment struct {
	Workload, System string
	People           int
	Dir, URL         string
}

type reply struct {
	Sample sample
	Error  string
}

func work(in io.Reader, out io.Writer) (err error) {
	decoder, encoder := json.NewDecoder(in), json.NewEncoder(out)
	answer := func(s sample, err error) error {
		settle()
		if err != nil {
			return encoder.Encode(reply{Error: err.Error()})
		}
		return encoder.Encode(reply{Sample: s})
	}
	var a assignment
	if err := decoder.Decode(&a); err != nil {
		return err
	}
	w, knownWorkload := workloadNamed(a.Workload)
	sys, knownSystem := systemNamed(a.System)
	if !knownWorkload || !knownSystem || !sys.runs(w) {
		return fmt.Errorf("cannot run %q on %q", a.Workload, a.System)
	}
	s, err := openSubject(w, sys, a.People, a.Dir, a.URL)
	if err != nil {
		return answer(sample{}, err)
	}
	defer func() { err = errors.Join(err, s.close()) }()
	for err = answer(sample{}, nil); err == nil && decoder.More(); {
		var t turn
		if err = decoder.Decode(&t); err == nil {
			err = answer(s.play(t))
		}
	}
	return err
}

// settle waits for compactions, checkpoints and the collector to finish, so that
// they do not fall in the next system's turn.
func settle() {
	const glance, patience = 10 * time.Millisecond, 5 * time.Second
	for began := time.Now(); time.Since(began) < patience; {
		before := processTime()
		time.Sleep(glance)
		if processTime()-before < glance/10 {
			return
		}
	}
}

// worker is the other end of work.
type worker struct {
	cmd *exec.Cmd
	in  io.WriteCloser
	out *json.Decoder
}

func startWorker(ctx context.Context) (*worker, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	w := &worker{cmd: exec.CommandContext(ctx, self)}
	w.cmd.Env, w.cmd.Stderr = append(os.Environ(), workerVariable+"=1"), os.Stderr
	if w.in, err = w.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	out, err := w.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	w.out = json.NewDecoder(out)
	return w, w.cmd.Start()
}

func (w *worker) ask(message any) (sample, error) {
	var r reply
	err := json.NewEncoder(w.in).Encode(message)
	if err == nil {
		err = w.out.Decode(&r)
	}
	switch {
	case err != nil:
		return sample{}, fmt.Errorf("its process ended: %w", err)
	case r.Error != "":
		return sample{}, errors.New(r.Error)
	}
	return r.Sample, nil
}

func (w *worker) stop() error { return errors.Join(w.in.Close(), w.cmd.Wait()) }
