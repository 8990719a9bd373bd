package configfile

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// lineOf returns the line of a path such as "network[0].subnet[1].prefix", or
// of as much of it as the document has. It returns zero for none of it.
func lineOf(text []byte, path string) int {
	f := finder{want: path, entries: map[string]int{}}
	var parser unstable.Parser
	parser.Reset(text)
	for table := ""; parser.NextExpression(); {
		if e := parser.Expression(); e.Kind == unstable.KeyValue {
			f.value(f.key(table, e), e.Value())
		} else {
			table = f.key("", e)
		}
	}
	if f.matched == 0 {
		return 0
	}
	return 1 + bytes.Count(text[:f.offset], []byte("\n"))
}

type finder struct {
	want    string
	entries map[string]int // how many each [[list]] has so far
	matched int
	offset  uint32
}

// key follows the dotted key of a header or an assignment.
func (f *finder) key(path string, e *unstable.Node) string {
	for parts := e.Key(); parts.Next(); {
		path = join(path, string(parts.Node().Data))
		f.see(path, parts.Node())
		if e.Kind == unstable.ArrayTable && parts.IsLast() {
			f.entries[path]++
		}
		if n := f.entries[path]; n > 0 {
			path = index(path, n-1)
			f.see(path, parts.Node())
		}
	}
	return path
}

func (f *finder) value(path string, v *unstable.Node) {
	for i, children := 0, v.Children(); children.Next(); i++ {
		if child := children.Node(); v.Kind == unstable.InlineTable {
			f.value(f.key(path, child), child.Value())
		} else {
			f.see(index(path, i), child)
			f.value(index(path, i), child)
		}
	}
}

func (f *finder) see(path string, n *unstable.Node) {
	rest, ok := strings.CutPrefix(f.want, path)
	if ok && (rest == "" || rest[0] == '.' || rest[0] == '[') && len(path) > f.matched && n.Raw.Length > 0 {
		f.matched, f.offset = len(path), n.Raw.Offset
	}
}

func join(path, key string) string {
	if !bare(key) {
		key = strconv.Quote(key)
	}
	if path == "" {
		return key
	}
	return path + "." + key
}

func index(path string, i int) string { return fmt.Sprintf("%s[%d]", path, i) }
