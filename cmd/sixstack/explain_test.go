package main

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func explainSample(t *testing.T) []byte {
	b, err := os.ReadFile("../../trace/testdata/no-router.pcap")
	require.NoError(t, err)
	return b
}

func TestExplain(t *testing.T) {
	sample, old := explainSample(t), strings.Repeat("an older page ", 10_000)
	t.Chdir(t.TempDir())
	for name, content := range map[string]string{"ok.pcap": string(sample), "cut.pcap": string(sample[:len(sample)-3]), "old.html": old} {
		require.NoError(t, os.WriteFile(name, []byte(content), 0o600))
	}
	explain := func(args string, wantCode int, wantOut, wantErr string) {
		t.Helper()
		var stdout, stderr strings.Builder
		assert.Equal(t, wantCode, run(t.Context(), strings.Fields("explain "+args), &stdout, &stderr), args)
		assert.Contains(t, stdout.String(), wantOut, args)
		assert.Contains(t, stderr.String(), wantErr, args)
	}
	content := func(name string) string {
		b, err := os.ReadFile(name)
		require.NoError(t, err)
		return string(b)
	}
	explain("ok.pcap", 0, "Diagnosis: No router answered", "")
	explain("ok.pcap --json", 0, `"fault":"no-router"`, "")
	explain("", 2, "", "name one capture")
	explain("ok.pcap --only arp", 2, "", "use any of nd,")
	explain("ok.pcap --html ./ok.pcap", 2, "", "would overwrite the capture")
	explain("ok.pcap --html none/a.html", 1, "", "give --html a file that you can write")
	explain("none.pcap", 1, "", "name a pcap or pcapng file")
	explain("old.html --html new.html", 1, "", "old.html: this is not a pcap or pcapng capture")
	explain(". --html old.html", 1, "", "sixstack explain: .: ")
	assert.NoFileExists(t, "new.html")
	assert.Equal(t, old, content("old.html"), "a failed run overwrites nothing")
	assert.Equal(t, string(sample), content("ok.pcap"))

	explain("cut.pcap --html old.html", 1, "#1 fe80::1", "cut.pcap: after 1 packet: the capture is cut off")
	assert.Contains(t, content("old.html"), "Router Solicitation")
	assert.NotContains(t, content("old.html"), "an older page")
}

// cancelling ends a context once it has been written to.
type cancelling struct {
	strings.Builder
	cancel func()
}

func (c *cancelling) Write(b []byte) (int, error) {
	defer c.cancel()
	return c.Builder.Write(b)
}

func TestInterruptedExplainStillConcludes(t *testing.T) {
	stdin, live := io.Pipe()
	defer stdin.Close()
	sample := explainSample(t)
	go func() { _, _ = live.Write(sample) }() // and then it stays open
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	stdout, page := &cancelling{cancel: cancel}, filepath.Join(t.TempDir(), "live.html")
	cmd := newExplainCommand()
	cmd.SetArgs([]string{"-", "--html", page})
	cmd.SetIn(stdin)
	cmd.SetOut(stdout)
	require.NoError(t, cmd.ExecuteContext(ctx))
	require.Contains(t, stdout.String(), "No router answered")
	require.FileExists(t, page)
}
