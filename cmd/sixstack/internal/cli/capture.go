package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"

	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack/trace"
)

// TraceFlags are the flags of a command that can record what it does.
type TraceFlags struct {
	pcap string
	// HTML is the file for the page.
	HTML string
	// Protocols are those to narrate. Nil means all.
	Protocols []string

	// service is set for a command whose work comes before its output. The others
	// wait for their readers, since the output is what they are for.
	service bool
}

// Register adds --pcap, --html and --only.
func (t *TraceFlags) Register(f *pflag.FlagSet) {
	f.StringVar(&t.pcap, "pcap", "", "write every frame to `FILE`, which may be a pipe, as pcapng with the narration in comments")
	t.RegisterReading(f)
}

// RegisterReading adds only the flags that apply to a capture that exists.
func (t *TraceFlags) RegisterReading(f *pflag.FlagSet) {
	f.StringVar(&t.HTML, "html", "", "write the sequence page to `FILE` at the end")
	f.StringSliceVar(&t.Protocols, "only", nil, "narrate only the protocols in `LIST`: "+strings.Join(trace.Protocols(), ","))
}

// wanted reports whether the flags ask for a file.
func (t *TraceFlags) wanted() bool { return t.pcap != "" || t.HTML != "" }

// Check finds wrong usage, and touches nothing.
func (t *TraceFlags) Check() error {
	if err := (trace.Config{Protocols: t.Protocols}).Validate(); err != nil {
		return Usagef("--only: %w", err)
	}
	if t.pcap == "-" || t.HTML == "-" {
		return Usagef("standard output has the events; give --pcap and --html a file, or a pipe such as >(wireshark -k -i -)")
	}
	shared := t.pcap == t.HTML || sameFile(t.pcap, t.HTML)
	if t.pcap != "" && shared {
		return Usagef("--pcap and --html name the same file; give each its own")
	}
	return nil
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && infoA.Mode().IsRegular() && os.SameFile(infoA, infoB)
}

// Start adds the flags to cfg, and starts a recorder. stop ends it, and must
// come after the stacks are closed.
func (t *TraceFlags) Start(cfg trace.Config) (rec *trace.Recorder, stop func() error, err error) {
	files, err := t.Open(&cfg)
	if err != nil {
		return nil, nil, err
	}
	if rec, err = trace.New(cfg); err != nil {
		return nil, nil, errors.Join(err, files.Close())
	}
	return rec, func() error {
		if !t.service {
			rec.Flush()
		}
		return errors.Join(rec.Close(), files.Close())
	}, nil
}

// Open adds the flags to cfg.
func (t *TraceFlags) Open(cfg *trace.Config) (files OutputFiles, err error) {
	if err := t.Check(); err != nil {
		return nil, err
	}
	cfg.Protocols = t.Protocols
	if t.HTML != "" {
		if cfg.Page, err = t.add(&files, "--html", t.HTML); err != nil {
			return nil, err
		}
	}
	if t.pcap != "" {
		if cfg.Pcapng, err = t.add(&files, "--pcap", t.pcap); err != nil {
			return nil, errors.Join(err, files.Close())
		}
	}
	return files, nil
}

// outputFile is opened at once, so that a bad path fails before the work, but
// is emptied only by its first Write, so that a failed run loses nothing.
type outputFile struct {
	file    *os.File
	created bool
	once    sync.Once
}

func openOutputFile(path string) (*outputFile, error) {
	_, err := os.Lstat(path)
	o := &outputFile{created: errors.Is(err, os.ErrNotExist)}
	// Private, since both files hold what was sent.
	o.file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	return o, err
}

func (o *outputFile) Close() error {
	err := o.file.Close()
	o.once.Do(func() {
		if o.created {
			err = errors.Join(err, os.Remove(o.file.Name()))
		}
	})
	return err
}

func (o *outputFile) Write(b []byte) (n int, err error) {
	o.once.Do(func() {
		if info, statErr := o.file.Stat(); statErr == nil && info.Mode().IsRegular() {
			err = o.file.Truncate(0)
		}
	})
	if err != nil {
		return 0, err
	}
	return o.file.Write(b)
}

// OutputFiles are the open files of --pcap and --html.
type OutputFiles []io.Closer

func (t *TraceFlags) add(files *OutputFiles, flag, path string) (file io.WriteCloser, err error) {
	if t.service && isFIFO(path) {
		file, err = openFIFO(path)
	} else {
		file, err = openOutputFile(path)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; give %s a file that you can write", err, flag)
	}
	*files = append(*files, file)
	return file, nil
}

// Close also removes each new file that nothing was written to.
func (files OutputFiles) Close() (err error) {
	for _, o := range files {
		err = errors.Join(err, o.Close())
	}
	return err
}
