package cli

import (
	"context"
	"encoding/json"
	"io"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"
)

func bind(ctx context.Context, p *Printer, stdout, stderr io.Writer) *Streams {
	ctx, streams := WithStreams(ctx, stdout, stderr)
	cmd := &cobra.Command{}
	cmd.SetContext(ctx)
	p.Bind(cmd)
	return streams
}

func TestUnreadLinesAreDroppedCountedAndTold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const printed = 2000
		r, w := io.Pipe()
		p := &Printer{JSON: true}
		streams := bind(t.Context(), p, w, io.Discard)
		for range printed {
			p.Note("eth0", "test", "%s", strings.Repeat("x", 3000))
		}
		p.Result("eth0", note{"result", "kept"})
		go func() {
			streams.Close(t.Context(), "")
			w.Close()
		}()
		time.Sleep(time.Hour) // A result waits for its reader.

		kinds, told := map[string]int{}, 0
		for lines := json.NewDecoder(r); lines.More(); {
			var e struct {
				Kind   string
				Detail struct{ Lines int }
			}
			require.NoError(t, lines.Decode(&e))
			kinds[e.Kind]++
			told += e.Detail.Lines
		}
		require.Equal(t, map[string]int{"test": printed - told, "result": 1, "lines-dropped": 1}, kinds)
		require.EqualValues(t, told, streams.stdout.losses())
	})
}

func TestAStoppedCommandWaitsBrieflyAndSaysWhatWasLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		defer r.Close()
		var stderr strings.Builder
		ctx, stop := context.WithCancel(t.Context())
		p := &Printer{}
		streams := bind(ctx, p, w, &stderr)
		for range 3 {
			p.Note("eth0", "test", "hello")
			synctest.Wait()
		}
		stop()
		start := time.Now()
		streams.Close(ctx, "")
		require.Equal(t, flushWait, time.Since(start))
		require.Equal(t, "sixstack: standard output did not take the last 3 lines\n", stderr.String())
	})
}

type fullDisk struct {
	strings.Builder
	refusals int
}

func (d *fullDisk) Write(b []byte) (int, error) {
	if d.refusals--; d.refusals >= 0 {
		return 0, syscall.ENOSPC
	}
	return d.Builder.Write(b)
}

func TestOutputGoesOnAfterAFullDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk, p := &fullDisk{refusals: 2}, &Printer{}
		bind(t.Context(), p, disk, io.Discard)
		for _, text := range []string{"one", "two", "three"} {
			p.Note("eth0", "test", "%s", text)
			synctest.Wait()
		}
		require.Regexp(t, `^.* three\n.* dropped 2 lines .*\n$`, disk.String())
	})
}
