package compat

import (
	"cmp"
	"encoding"
	"fmt"
	"go/ast"
	"go/types"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp"
)

// A shape is the JSON of one struct, on one line: a label, and then each field
// as path:type, with "?" if it may be left out. The label is what a user knows
// the struct by: its exported name, its kind as an event, or else "object".
type shape string

func (s shape) label() string    { return strings.Fields(string(s))[0] }
func (s shape) fields() []string { return strings.Fields(string(s))[1:] }

// covers reports whether s still gives all that old did.
func (s shape) covers(old shape) bool {
	if s.label() != old.label() {
		return false
	}
	have := s.fields()
	return !slices.ContainsFunc(old.fields(), func(field string) bool {
		return !slices.Contains(have, field) && !slices.Contains(have, strings.TrimSuffix(field, "?"))
	})
}

// lostShapes gives each released shape a struct of its own, so that no struct
// can stand in for a like one that has lost a field. It is a bipartite matching.
func lostShapes(released, today []string) (lost []string) {
	holder := map[int]shape{}
	var place func(old shape, tried map[int]bool) bool
	place = func(old shape, tried map[int]bool) bool {
		for i, candidate := range today {
			if tried[i] || !shape(candidate).covers(old) {
				continue
			}
			tried[i] = true
			if rival, taken := holder[i]; !taken || place(rival, tried) {
				holder[i] = old
				return true
			}
		}
		return false
	}
	for _, old := range released {
		if !place(shape(old), map[int]bool{}) {
			lost = append(lost, old)
		}
	}
	return lost
}

func shapesOf(sources []source) (shapes []string) {
	add := func(label string, t types.Type) {
		shapes = append(shapes, strings.Join(append([]string{label}, fieldsOf("", t)...), " "))
	}
	for _, s := range sources {
		known := map[types.Type]bool{}
		for name, t := range s.exported() {
			if tagged(t) {
				add(name, t)
				known[t.Underlying()] = true
			}
		}
		for t, kind := range s.events() {
			add("event="+kind, t)
			known[t.Underlying()] = true
		}
		for _, t := range s.structs() {
			if tagged(t) && !known[t] && !s.privateFormat(t) {
				add("object", t)
			}
		}
	}
	return shapes
}

// exported returns the types that a user can name.
func (s source) exported() map[string]types.Type {
	found := map[string]types.Type{}
	for _, name := range s.pkg.Scope().Names() {
		if t, ok := s.pkg.Scope().Lookup(name).(*types.TypeName); ok && t.Exported() && s.public() {
			found[s.pkg.Name()+"."+name] = t.Type()
		}
	}
	return found
}

// events returns the types whose Kind method returns a constant, and that constant.
func (s source) events() map[types.Type]string {
	found := map[types.Type]string{}
	for _, file := range s.files {
		for _, decl := range file.Decls {
			f, ok := decl.(*ast.FuncDecl)
			if !ok || f.Recv == nil || f.Name.Name != "Kind" {
				continue
			}
			if ret, ok := f.Body.List[0].(*ast.ReturnStmt); ok && len(ret.Results) == 1 {
				if kind, ok := s.text(ret.Results[0]); ok {
					found[s.info.TypeOf(f.Recv.List[0].Type)] = kind
				}
			}
		}
	}
	return found
}

// structs returns every struct, also those without a name.
func (s source) structs() (found []types.Type) {
	for expr, value := range s.info.Types {
		if _, ok := expr.(*ast.StructType); ok {
			found = append(found, value.Type)
		}
	}
	return found
}

// privateFormat reports whether only we read t: it is data for the sequence
// page, or part of a state file, of which only the reading is promised.
func (s source) privateFormat(t types.Type) bool {
	isFile := slices.Contains(fieldsOf("", t), "version:number")
	return isFile || slices.Contains([]string{"page", "diagnose", "subnets"}, s.pkg.Name())
}

// tagged reports whether t has a json tag of its own, and so is meant for JSON.
func tagged(t types.Type) bool {
	st, ok := t.Underlying().(*types.Struct)
	for i := 0; ok && i < st.NumFields(); i++ {
		if reflect.StructTag(st.Tag(i)).Get("json") != "" {
			return true
		}
	}
	return false
}

// fieldsOf follows the rules of encoding/json.
func fieldsOf(prefix string, t types.Type) (fields []string) {
	st, ok := t.Underlying().(*types.Struct)
	for i := 0; ok && i < st.NumFields(); i++ {
		field := st.Field(i)
		name, options, _ := strings.Cut(reflect.StructTag(st.Tag(i)).Get("json"), ",")
		switch {
		case name == "" && field.Embedded():
			fields = append(fields, fieldsOf(prefix, field.Type())...)
		case name != "-" && field.Exported():
			fields = append(fields, describe(prefix+cmp.Or(name, field.Name()), field.Type(), options)...)
		}
	}
	return fields
}

func describe(path string, t types.Type, options string) []string {
	kind, inner := jsonType(t)
	if strings.Contains(options, "string") {
		kind = "string"
	}
	if strings.Contains(options, "omit") {
		kind += "?"
	}
	fields := []string{path + ":" + kind}
	if inner != nil {
		return append(fields, describe(path+"[]", inner, "")...)
	}
	if strings.HasPrefix(kind, "object") {
		return append(fields, fieldsOf(path+".", t)...)
	}
	return fields
}

// jsonType returns what t is in JSON, and the type of its elements if it has any.
func jsonType(t types.Type) (kind string, element types.Type) {
	if types.NewMethodSet(t).Lookup(nil, "MarshalText") != nil {
		return "string", nil
	}
	switch u := t.Underlying().(type) {
	case *types.Basic:
		if u.Info()&types.IsNumeric != 0 {
			return "number", nil
		}
		return u.Name(), nil
	case *types.Slice:
		if types.Identical(u.Elem(), types.Typ[types.Byte]) {
			return "base64", nil
		}
		return "array", u.Elem()
	case *types.Array:
		return "array", u.Elem()
	case *types.Map:
		return "map", u.Elem()
	case *types.Struct:
		return "object", nil
	}
	return "any", nil
}

func TestJSONFields(t *testing.T) {
	today := shapesOf(loadSource(t))
	require.Empty(t, lostShapes(released(t, "json.txt", today), today), "released, and no longer whole")
}

func TestJSONFieldsCanFail(t *testing.T) {
	doctored := shapesOf(loadSource(t,
		`json:"min_rtt_ns"`, `json:"min_rtt_ns,string"`,
		`json:"managed"`, `json:"managed,omitzero"`,
		`json:"dry_run,omitzero"`, `json:"-"`,
		`json:"unlisted_connections"`, `json:"unlisted"`,
		`"path-mtu"`, `"pmtu"`,
	))
	labels := map[string]bool{}
	for _, s := range lostShapes(stored(t, "json.txt"), doctored) {
		labels[shape(s).label()] = true
	}
	assert.ElementsMatch(t, []string{
		"tcp.Info", "nd.RouterEvent", "event=router", "event=configured", "object", "event=path-mtu",
	}, slices.Collect(maps.Keys(labels)))
}

// The host and the client both have a "start" event with a DUID.
func TestNoStructStandsInForAnother(t *testing.T) {
	const ofClient, ofHost = "event=start duid:string", "event=start mac:string duid:string"
	both := []string{ofClient, ofHost}
	require.Subset(t, stored(t, "json.txt"), both)
	assert.Empty(t, lostShapes(both, []string{ofHost, ofClient + " new:bool"}))
	assert.Len(t, lostShapes(both, []string{ofHost, "event=start"}), 1)
	assert.Len(t, lostShapes(both, []string{ofClient, "event=start mac:string"}), 1)
}

func spell[T encoding.TextMarshaler](t *testing.T, values ...T) string {
	var words []string
	for _, v := range values {
		word, err := v.MarshalText()
		require.NoError(t, err)
		words = append(words, string(word))
	}
	return strings.Join(words, " ")
}

// These are numbers in Go and words in JSON, so apidiff does not see the words.
func TestJSONWords(t *testing.T) {
	assert.Equal(t, "IA_NA IA_TA IA_PD", spell(t, dhcpv6.IANA, dhcpv6.IATA, dhcpv6.IAPD))
	assert.Equal(t, "low medium high", spell[ipv6.Preference](t, -1, 0, 1))
	assert.Equal(t, "CLOSED LISTEN SYN-SENT SYN-RECEIVED ESTABLISHED FIN-WAIT-1 FIN-WAIT-2 CLOSE-WAIT CLOSING LAST-ACK TIME-WAIT",
		spell[tcp.State](t, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10))
	assert.Equal(t, "active quarantined revoked", fmt.Sprint(server.Active, server.Quarantined, server.Revoked))
	assert.Equal(t, "assigned renewed released declined expired withdrawn store-failed store-recovered events-lost",
		fmt.Sprint(server.Assigned, server.Renewed, server.Released, server.Declined, server.Expired,
			server.Withdrawn, server.StoreFailed, server.StoreRecovered, server.EventsLost))
}
