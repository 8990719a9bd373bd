package tcb

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// writers returns, for each field of the TCB and of its parts, the files that assign to it.
func writers(t *testing.T, extraFile string) map[string][]string {
	names, err := filepath.Glob("*.go")
	require.NoError(t, err)
	set := token.NewFileSet()
	extra, err := parser.ParseFile(set, "extra.go", "package tcb\n"+extraFile, 0)
	require.NoError(t, err)
	files := []*ast.File{extra}
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return strings.HasSuffix(name, "_test.go") }) {
		file, err := parser.ParseFile(set, name, nil, 0)
		require.NoError(t, err)
		files = append(files, file)
	}
	// Imports stay unresolved, which does not matter to the package's own fields.
	info := &types.Info{Uses: map[*ast.Ident]types.Object{}}
	pkg, _ := (&types.Config{Error: func(error) {}}).Check("tcb", set, files, info)
	state := map[types.Object]string{}
	addFields(state, "TCB", pkg.Scope().Lookup("TCB").Type())

	found := map[string][]string{}
	for _, file := range files {
		name := set.Position(file.Pos()).Filename
		for node := range ast.Preorder(file) {
			for _, target := range targetsOf(node) {
				selector, ok := target.(*ast.SelectorExpr)
				if !ok {
					continue
				}
				if field := state[info.Uses[selector.Sel]]; field != "" && !slices.Contains(found[field], name) {
					found[field] = append(found[field], name)
				}
			}
		}
	}
	return found
}

func addFields(state map[types.Object]string, path string, of types.Type) {
	if s, ok := of.Underlying().(*types.Struct); ok {
		for field := range s.Fields() {
			state[field] = path + "." + field.Name()
			addFields(state, state[field], field.Type())
		}
	}
}

func targetsOf(node ast.Node) []ast.Expr {
	switch node := node.(type) {
	case *ast.AssignStmt:
		return node.Lhs
	case *ast.IncDecStmt:
		return []ast.Expr{node.X}
	}
	return nil
}

func TestEachFieldHasOneFileThatWritesIt(t *testing.T) {
	found := writers(t, "")
	require.Equal(t, []string{"retransmit.go"}, found["TCB.retransmit.timer"])
	for field, files := range found {
		require.Len(t, files, 1, field)
	}
	require.Len(t, writers(t, "func f(t *TCB) { s := &t.snd; s.nxt++ }")["TCB.snd.nxt"], 2, "the check can fail")
}
