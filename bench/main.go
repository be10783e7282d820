package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
)

func main() {
	var err error
	if os.Getenv(workerVariable) != "" {
		err = work(os.Stdin, os.Stdout)
	} else {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		err = run(ctx, os.Args[1:], os.Stdout, os.Stderr)
		stop()
	}
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	o, err := parse(args, stderr)
	if err != nil {
		return err
	}
	for _, dir := range []string{o.out, o.profiles} {
		if dir != "" {
			if err := os.MkdirAll(dir, 0o755); err != nil {
				return err
			}
		}
	}
	var rs *results
	if o.from != "" {
		rs, err = readResults(o.from)
	} else {
		rs, err = measure(ctx, o, stderr)
	}
	if rs == nil {
		return err
	}
	return errors.Join(err, publish(rs, o.out, stdout))
}

func readResults(path string) (*results, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var rs results
	if err := json.Unmarshal(data, &rs); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if _, hasNull := find(rs.Cells, func(r *result) bool { return r == nil }); hasNull || len(rs.Cells) == 0 {
		return nil, fmt.Errorf("%s is not a file of results", path)
	}
	return &rs, nil
}

// publish fails if a cell has no result, once it has written the others.
func publish(rs *results, dir string, stdout io.Writer) error {
	text := tables(rs)
	_, printing := io.WriteString(stdout, text)
	data, encoding := json.Marshal(rs)
	errs := []error{printing, encoding}
	files := map[string]string{"results.json": string(data), "results.md": text}
	for _, w := range workloads {
		files[w.name+".svg"] = chart(rs, w)
	}
	for name, content := range files {
		if content != "" {
			errs = append(errs, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644))
		}
	}
	for _, r := range rs.Cells {
		if r.Error != "" {
			errs = append(errs, fmt.Errorf("%v has no result: %s", r.cell, r.Error))
		}
	}
	return errors.Join(errs...)
}
