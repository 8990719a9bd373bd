package trace

import (
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/trace/internal/dissect"
)

func TestColourOnlyOnATerminal(t *testing.T) {
	terminal, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0)
	if err != nil {
		t.Skipf("no terminal can be opened on %s: %v", runtime.GOOS, err)
	}
	defer terminal.Close()
	in, pipe, err := os.Pipe()
	require.NoError(t, err)
	defer in.Close()
	defer pipe.Close()

	lineFor := func(file *os.File) string {
		var out strings.Builder
		n := newNarrator(&out, Config{Narration: file}, time.Time{})
		n.say(line{Protocol: dissect.TCP, who: "\x1b[5m", Message: "hello"})
		return out.String()
	}
	t.Setenv("TERM", "xterm")
	t.Setenv("NO_COLOR", "")
	require.Contains(t, lineFor(terminal), "\x1b[32mtcp   \x1b[0m \\x1b[5m ")
	require.NotContains(t, lineFor(pipe), "\x1b")
	t.Setenv("NO_COLOR", "1")
	require.NotContains(t, lineFor(terminal), "\x1b")
}
