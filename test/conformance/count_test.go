package conformance

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// subtests returns the ids that begin the names given to Run in a folder.
func subtests(t *testing.T, folder, plan string) []string {
	id := regexp.MustCompile(`^"(` + plan + `(\.\d+){3})[ "]`)
	files, err := filepath.Glob(filepath.Join(folder, "*_test.go"))
	require.NoError(t, err)
	found := map[string]bool{}
	for _, name := range files {
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, 0)
		require.NoError(t, err)
		for node := range ast.Preorder(file) {
			if m := id.FindStringSubmatch(subtestName(node)); m != nil {
				found[m[1]] = true
			}
		}
	}
	return slices.Collect(maps.Keys(found))
}

func subtestName(node ast.Node) string {
	call, ok := node.(*ast.CallExpr)
	if !ok || len(call.Args) != 2 {
		return ""
	}
	method, isMethod := call.Fun.(*ast.SelectorExpr)
	name, isLiteral := call.Args[0].(*ast.BasicLit)
	if !isMethod || !isLiteral || method.Sel.Name != "Run" {
		return ""
	}
	return name.Value
}

func TestEveryIDHasATest(t *testing.T) {
	for _, plan := range []struct {
		folder, name string
		total        int
		sections     map[string]int
	}{
		{"core", "v6LC", 115, map[string]int{
			"1.1": 10, "1.2": 10, "1.3": 4, "2.1": 21, "2.2": 19, "2.3": 17, "3.1": 5, "3.2": 5, "4.1": 11, "5.1": 13,
		}},
		{"dhcp", "DHCP_CONF", 181, map[string]int{
			"1.1": 10, "1.2": 8, "1.3": 6, "2.1": 12, "2.2": 3, "2.3": 15, "3.1": 15, "4.1": 10, "5.1": 8, "6.1": 6,
			"7.1": 9, "8.1": 15, "9.1": 8, "10.1": 7, "10.2": 6, "10.3": 6, "11.1": 9, "11.2": 2, "11.3": 11, "12.1": 7, "13.1": 8,
		}},
	} {
		t.Run(plan.folder, func(t *testing.T) {
			var want []string
			for section, count := range plan.sections {
				for n := range count {
					want = append(want, fmt.Sprintf("%s.%s.%d", plan.name, section, n+1))
				}
			}
			require.Len(t, want, plan.total)
			require.ElementsMatch(t, want, subtests(t, plan.folder, plan.name))
		})
	}
}
