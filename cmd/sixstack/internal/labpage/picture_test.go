//go:build linux && !race

package labpage_test

import (
	"bufio"
	"bytes"
	"cmp"
	"flag"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/browser"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

var pictures = flag.Bool("pictures", false, "take the pictures in docs/ anew")

func TestMain(m *testing.M) { programs.Main(m) }

// TestPictures follows the README with the command itself, from its shell to its page.
// With a flag it also takes the manual's pictures:
//
//	go test ./cmd/sixstack/internal/labpage -run Pictures -pictures
func TestPictures(t *testing.T) {
	t.Parallel()
	netlab.Require(t, "ping")
	if out, err := exec.CommandContext(t.Context(), netlab.Require(t, "unshare"), "-Urnm", "true").CombinedOutput(); err != nil {
		t.Skipf("this system gives users no namespaces: %s", out)
	}
	s := &student{Tab: browser.Start(t).NewTab(t)}
	url, shell := startLab(t)
	s.open(url, 1440, 810)
	if *pictures {
		s.holds(`run.end > 24 && run.end - run.rows.at(-1).time > 1`) // the first advertisements are over
	}
	fmt.Fprintln(shell, "ping -n -c1 nas")
	s.has("Echo Reply")
	s.choose("nas")
	s.push("Pull the cable")
	s.has("is pulled")
	s.choose("router")
	fmt.Fprintln(shell, "ping -n -c1 -W1 nas; true")
	s.follows("is pulled", "^linux Echo Request .* lost$")
	s.sees("#picture .bad", "unplugged")
	if *pictures {
		s.takePictures()
	}
	s.CheckConsole()
}

func (s *student) takePictures() {
	s.Tab.Do(chromedp.MouseEvent("mouseMoved", 0, 0))
	s.writePicture("lab.png")

	path := filepath.Join(s.TempDir(), "lease.html")
	require.NoError(s, exec.CommandContext(s.Context(), programs.Sixstack(s), "demo", "lease-life", "--html", path).Run())
	s.Tab.Do(chromedp.Navigate("file://" + path))
	s.writePicture("page.png")
}

// startLab returns the address of a lab's page, and the input of its shell.
func startLab(t *testing.T) (url string, shell io.Writer) {
	cmd := exec.Command(programs.Sixstack(t), "lab", "--", "sh")
	in, err := cmd.StdinPipe()
	require.NoError(t, err)
	out, err := cmd.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		in.Close()
		assert.NoError(t, cmd.Wait())
	})
	greeting, _ := bufio.NewReader(out).ReadString('\n')
	url = regexp.MustCompile(`http://127\.0\.0\.1:\S+`).FindString(greeting)
	require.NotEmpty(t, url, greeting)
	return url, in
}

// writePicture keeps the 256 commonest colours, which makes the file a third of the size.
func (s *student) writePicture(name string) {
	s.Settle()
	shot, err := png.Decode(bytes.NewReader(s.PNG()))
	require.NoError(s, err)
	counts := map[color.Color]int{}
	for y := range shot.Bounds().Dy() {
		for x := range shot.Bounds().Dx() {
			counts[shot.At(x, y)]++
		}
	}
	colours := slices.SortedFunc(maps.Keys(counts), func(a, b color.Color) int { return cmp.Compare(counts[b], counts[a]) })
	small := image.NewPaletted(shot.Bounds(), colours[:min(len(colours), 256)])
	draw.Draw(small, shot.Bounds(), shot, image.Point{}, draw.Src)
	var file bytes.Buffer
	require.NoError(s, (&png.Encoder{CompressionLevel: png.BestCompression}).Encode(&file, small))
	require.NoError(s, os.WriteFile(filepath.Join("../../../../docs", name), file.Bytes(), 0o644))
}
