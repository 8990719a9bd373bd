package configfile

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// reader keeps the first mistake, so that the code that reads keys need not
// check each one.
type reader struct {
	mistake *Error
	// paths leads from the fields of a server.Config to the keys they came from.
	paths map[string]string
	// lookAlikes says, for each key whose text has one, which it is.
	lookAlikes map[string]string
}

// pathOf returns the key behind a field, or behind the nearest one around it.
func (r *reader) pathOf(field string) string {
	for field != "" && r.paths[field] == "" {
		field = field[:max(0, strings.LastIndexAny(field, ".["))]
	}
	return r.paths[field]
}

// value is one node of the document. Its raw is nil if the key is absent, and
// then it reads as zero.
type value struct {
	*reader
	raw   any
	path  string
	field string // of the server.Config that it fills, or that it is inside
}

func (v value) fail(format string, args ...any) {
	if v.mistake == nil {
		v.mistake = &Error{Key: v.path, Problem: fmt.Sprintf(format, args...)}
	}
}

func (v value) present() bool { return v.raw != nil }

// fills notes where a field comes from, in case the server objects to it.
func (v value) fills(field string) value {
	v.field = strings.TrimPrefix(v.field+"."+field, ".")
	if v.present() {
		v.paths[v.field] = v.path
	}
	return v
}

func (v value) required(example string) value {
	if !v.present() {
		v.fail("this key is missing; add it, with a value such as %s", example)
	}
	return v
}

func as[T any](v value, want string) T {
	t, ok := v.raw.(T)
	if !ok && v.present() {
		v.fail("this is the wrong kind of value; write %s", want)
	}
	return t
}

func (v value) text() string {
	text := as[string](v, `text in "quotes"`)
	if lookAlike := nameLookAlike(text); lookAlike != "" {
		v.lookAlikes[v.path] = lookAlike
	}
	return text
}

func (v value) flag() bool { return as[bool](v, "true or false, without quotes") }

func (v value) number(least, most int64) int64 {
	n := as[int64](v, "a whole number, without quotes")
	if v.present() && (n < least || n > most) {
		v.fail("%d is out of range; give %d to %d", n, least, most)
	}
	return n
}

func (v value) duration() time.Duration {
	if seconds, ok := v.raw.(int64); ok {
		v.raw = strconv.FormatInt(seconds, 10)
	}
	return parsed(v, ParseDuration)
}

// parsed reads text through parse.
func parsed[T any](v value, parse func(string) (T, error)) (t T) {
	if v.present() {
		var err error
		if t, err = parse(strings.TrimSpace(v.text())); err != nil {
			v.fail("%v", err)
		}
	}
	return t
}

// list reads each element of an array. A lone value counts as an array of one.
func list[T any](v value, read func(value) T) (all []T) {
	elements, isArray := v.raw.([]any)
	if !isArray && v.present() {
		elements = []any{v.raw}
	}
	for i, raw := range elements {
		element := value{v.reader, raw, v.path, index(v.field, i)}
		if isArray {
			element.path = index(v.path, i)
		}
		v.paths[element.field] = element.path
		all = append(all, read(element))
	}
	return all
}

func parsedList[T any](v value, parse func(string) (T, error)) []T {
	return list(v, func(v value) T { return parsed(v, parse) })
}

// tables reads a list of tables, each into a T.
func tables[T any](v value, read func(*T, *table)) []T {
	return list(v, func(v value) (entry T) {
		v.table(func(t *table) { read(&entry, t) })
		return entry
	})
}

type table struct {
	value
	keys  map[string]any
	known []string
}

func (t *table) get(key string) value {
	t.known = append(t.known, key)
	return value{t.reader, t.keys[key], join(t.path, key), t.field}
}

// table calls read, and objects to any key that it did not ask for. That comes
// before other mistakes in the table, since a misspelt key causes those.
func (v value) table(read func(*table)) {
	t := &table{value: v, keys: as[map[string]any](v, "a table: a [header] with keys below it, or { key = value }")}
	earlier := v.mistake
	read(t)
	if earlier != nil {
		return
	}
	for _, key := range slices.Sorted(maps.Keys(t.keys)) {
		if !slices.Contains(t.known, key) {
			v.mistake = &Error{Key: join(t.path, key), Problem: "unknown key; " + cmp.Or(nameLookAlike(key), suggest(key, t.known))}
			return
		}
	}
}

func suggest(key string, known []string) string {
	const closeEnough = 2
	key = strings.ToLower(key[:min(len(key), 64)])
	best := slices.MinFunc(known, func(a, b string) int { return distance(key, a) - distance(key, b) })
	if distance(key, best) <= min(closeEnough, len(key)/2) {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "remove it, or move it under its own header. The keys here are " + strings.Join(known, ", ")
}

// distance counts the letters to add, remove or change to make a into b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
