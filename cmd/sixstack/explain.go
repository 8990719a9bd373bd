package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/trace"
)

// explainCommand holds the flags of "sixstack explain".
type explainCommand struct {
	trace  cli.TraceFlags
	config trace.Config
}

func newExplainCommand() *cobra.Command {
	e := &explainCommand{}
	cmd := &cobra.Command{
		Use:   "explain FILE",
		Short: "Narrate a capture, and say what went wrong in it",
		Long: "Narrate the IPv6 packets of a pcap or pcapng file, which may be compressed with gzip, and end\n" +
			"with a diagnosis where one is plain. It looks inside VLANs, PPPoE, 802.11 and tunnels, and says\n" +
			"what it could not read. With - for FILE, read standard input as it comes.",
		Example: "  sixstack explain boot.pcap --html boot.html\n  tcpdump -i eth0 -U -w - ip6 | sixstack explain - --only nd,dhcpv6",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("name one capture, or - for standard input, as in: sixstack explain boot.pcap")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			e.config.Narration = cmd.OutOrStdout()
			return e.run(cmd.Context(), args[0], cmd.InOrStdin())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	e.trace.RegisterReading(f)
	f.BoolVar(&e.config.JSON, "json", false, "print JSON Lines")
	f.BoolVar(&e.config.TimeOfDay, "time-of-day", false, "print local times, not those since the first packet")
	return cmd
}

func (e *explainCommand) run(ctx context.Context, path string, in io.Reader) error {
	if err := e.trace.Check(); err != nil {
		return err
	}
	name := "standard input"
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return fmt.Errorf("%w; name a pcap or pcapng file, or - for standard input", err)
		}
		defer file.Close()
		in, name = file, path
	}
	if file, ok := in.(*os.File); ok && isFile(file, e.trace.HTML) {
		return cli.Usagef("--html would overwrite the capture; give it another file")
	}
	e.config.Title = filepath.Base(name)
	files, err := e.trace.Open(&e.config)
	if err != nil {
		return err
	}
	in, stop := interruptible(ctx, in)
	defer stop()
	switch err = trace.Explain(in, e.config); {
	case errors.Is(err, errInterrupted):
		err = nil
	case errors.Is(err, syscall.EPIPE) && e.trace.HTML == "": // the reader has seen enough, as head does
		err = nil
	case err != nil:
		err = fmt.Errorf("%s: %w", name, err)
	}
	return errors.Join(err, files.Close())
}

func isFile(file *os.File, path string) bool {
	have, errHave := file.Stat()
	other, errOther := os.Stat(path)
	return errHave == nil && errOther == nil && os.SameFile(have, other)
}

var errInterrupted = errors.New("interrupted")

// interruptible ends in with ctx, even during a Read, so that a live capture
// still gets its diagnosis and its page.
func interruptible(ctx context.Context, in io.Reader) (_ io.Reader, stop func()) {
	r, w := io.Pipe()
	go func() {
		_, err := io.Copy(w, in)
		w.CloseWithError(err)
	}()
	forget := context.AfterFunc(ctx, func() { w.CloseWithError(errInterrupted) })
	return r, func() {
		forget()
		r.Close()
	}
}
