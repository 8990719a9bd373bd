package cli

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
	"unicode"
)

// execute runs the program once.
func (h *Hook) execute(variables []string) error {
	ctx, cancel := context.WithTimeout(h.ctx, h.config.Limit)
	defer cancel()
	program := h.config.Program
	cmd := exec.CommandContext(ctx, program)
	cmd.Env = hookEnvironment(variables)
	cmd.Stdout, cmd.Stderr = h.output.file, h.output.file // Standard output is for events.
	killWithChildren(cmd)
	switch err := cmd.Run(); {
	case err == nil:
		return nil
	case h.ctx.Err() != nil:
		return fmt.Errorf("stopping, so the hook %s was killed", program)
	case ctx.Err() != nil:
		return fmt.Errorf("the hook %s was killed after %v; make it start long work in the background", program, h.config.Limit)
	default:
		return fmt.Errorf("the hook %s failed: %w", program, err)
	}
}

// hookEnvironment adds variables to ours. It leaves out the means to speak for us
// to systemd, and what would pass for an option that a server sent.
func hookEnvironment(variables []string) []string {
	env := slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, notifySocket+"=") || strings.HasPrefix(v, "SIXSTACK_OPTION_")
	})
	for _, v := range variables {
		env = append(env, strings.Map(printable, v))
	}
	return env
}

func printable(r rune) rune {
	if unicode.IsPrint(r) {
		return r
	}
	return '_'
}

// PlainName reports whether even a careless script takes a name from the network
// for a name, and not for an option, a path, a pattern or several words.
func PlainName(name string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	return name != "" && name[0] != '-' && name[0] != '.' && strings.Trim(name, allowed) == ""
}

// SecondsLeft writes a lifetime for a hook, as ip(8) takes it. The zero time is never.
func SecondsLeft(until, now time.Time) string {
	if until.IsZero() {
		return "forever"
	}
	return fmt.Sprint(int64(max(until.Sub(now), 0) / time.Second))
}

// hookOutput is where all the runs of a hook write. It outlasts each, so that
// nothing waits for what a run left in the background.
type hookOutput struct {
	file   *os.File
	copied chan struct{} // closed when the last writer has gone; nil if file is not ours
}

func newHookOutput(stderr io.Writer) (*hookOutput, error) {
	if file, ok := stderr.(*os.File); ok {
		return &hookOutput{file: file}, nil
	}
	r, w, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	o := &hookOutput{file: w, copied: make(chan struct{})}
	go func() {
		defer close(o.copied)
		defer r.Close()
		copyLines(stderr, r)
	}()
	return o, nil
}

// copyLines writes whole lines, and breaks those that are very long.
func copyLines(to io.Writer, from io.Reader) {
	for lines := bufio.NewReader(from); ; {
		line, _, err := lines.ReadLine()
		if err != nil {
			return
		}
		_, _ = to.Write(append(bytes.Clone(line), '\n')) // The hook goes on without a reader.
	}
}

func (o *hookOutput) close() {
	if o.copied == nil {
		return
	}
	o.file.Close()
	select {
	case <-o.copied:
	case <-time.After(200 * time.Millisecond): // Something in the background has it open.
	}
}
