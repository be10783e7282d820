package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/journal/postgres"
)

var (
	// postgresName matches a URL, or keyword=value pairs.
	postgresName = regexp.MustCompile(`^postgres(ql)?://|(^|\s)(host|port|dbname|user|password|service)\s*=`)
	// otherURL matches what was meant as a URL. Taken for a path, it would put a
	// password in messages and in the names of files.
	otherURL = regexp.MustCompile(`://|(?i:^\s*postgres(ql)?:)|^[^/\\]{2,}:[^/\\]*@|password=`)
)

func parseStore(name string) (journal.Store, error) {
	switch {
	case postgresName.MatchString(name):
		return postgres.URL(name), nil
	case name == "" || otherURL.MatchString(name):
		return nil, usageError{errors.New("STORE must be a directory, or a URL that starts with postgres://")}
	}
	return disk.Dir(name), nil
}

func checkFileName(name string) error {
	if name == "" || postgresName.MatchString(name) || otherURL.MatchString(name) {
		return usageError{errors.New("FILE must be a path or -, and not a URL: check the order of the arguments")}
	}
	return nil
}

// reading runs do on a store that must exist, and that it cannot change.
func reading(ctx context.Context, name string, do func(journal.Journal) error) error {
	store, err := parseStore(name)
	if err != nil {
		return err
	}
	j, err := store.Open(ctx, journal.Options{ReadOnly: true})
	if errors.Is(err, journal.ErrInUse) {
		return fmt.Errorf("%w\nStop the program first, or have it call Runtime.Backup or Runtime.IDs", err)
	} else if err != nil {
		return err
	}
	err = do(j)
	if closing := j.Close(); err == nil {
		return closing
	}
	return err
}

// censored takes whole messages. They may quote an argument or stored text, so
// it removes the arguments that could hold a password, and all control codes.
type censored struct {
	w       io.Writer
	secrets *strings.Replacer
}

func censor(w io.Writer, args []string) io.Writer {
	var pairs []string
	for _, arg := range args {
		forms := []string{arg}
		if _, value, ok := strings.Cut(arg, "="); ok && strings.HasPrefix(arg, "-") {
			forms = append(forms, value)
		}
		for _, s := range forms {
			if (postgresName.MatchString(s) || otherURL.MatchString(s)) && strings.ContainsAny(s, "@=") {
				quoted := strconv.Quote(s)
				pairs = append(pairs, s, "<URL>", quoted[1:len(quoted)-1], "<URL>")
			}
		}
	}
	return censored{w, strings.NewReplacer(pairs...)}
}

func (c censored) Write(p []byte) (int, error) {
	_, err := io.WriteString(c.w, printable(c.secrets.Replace(string(p)), "\n\t"))
	return len(p), err
}
