package compat

import (
	"bytes"
	"encoding/json"
	"go/ast"
	"go/constant"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// source is one of the module's packages, with its unexported parts.
type source struct {
	pkg   *types.Package
	files []*ast.File
	info  *types.Info
}

type listedPackage struct {
	ImportPath, Dir, Export string
	GoFiles                 []string
}

// listPackages lists the command and all that it imports, which takes in every
// package that writes JSON.
var listPackages = sync.OnceValues(func() (list []listedPackage, err error) {
	out, err := goCommand("list", "-deps", "-export", "-json=ImportPath,Dir,Export,GoFiles", "./cmd/sixstack").Output()
	for decoder := json.NewDecoder(bytes.NewReader(out)); err == nil && decoder.More(); {
		var p listedPackage
		err = decoder.Decode(&p)
		list = append(list, p)
	}
	return list, err
})

// loadSource type-checks the module, after replacing each old text by a new one.
func loadSource(t *testing.T, oldnew ...string) (sources []source) {
	t.Helper()
	noticeChanges(t)
	list, err := listPackages()
	require.NoError(t, err)
	fset, exports := token.NewFileSet(), map[string]string{}
	config := types.Config{Importer: importer.ForCompiler(fset, "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exports[path])
	})}
	for _, p := range list { // Each comes after its imports.
		exports[p.ImportPath] = p.Export
		if !strings.HasPrefix(p.ImportPath, module) {
			continue
		}
		s := source{files: parseFiles(t, fset, p, oldnew), info: &types.Info{
			Types: map[ast.Expr]types.TypeAndValue{}, Defs: map[*ast.Ident]types.Object{},
		}}
		s.pkg, err = config.Check(p.ImportPath, fset, s.files, s.info)
		require.NoError(t, err)
		sources = append(sources, s)
	}
	return sources
}

func parseFiles(t *testing.T, fset *token.FileSet, p listedPackage, oldnew []string) (files []*ast.File) {
	t.Helper()
	for _, name := range p.GoFiles {
		path := filepath.Join(p.Dir, name)
		text := strings.NewReplacer(oldnew...).Replace(readFile(t, path))
		file, err := parser.ParseFile(fset, path, text, parser.SkipObjectResolution)
		require.NoError(t, err)
		files = append(files, file)
	}
	return files
}

func (s source) public() bool {
	return s.pkg.Name() != "main" && !strings.Contains(s.pkg.Path()+"/", "/internal/")
}

// text returns the value of a constant string expression.
func (s source) text(node ast.Node) (string, bool) {
	expr, _ := node.(ast.Expr)
	value := s.info.Types[expr].Value
	if value == nil || value.Kind() != constant.String {
		return "", false
	}
	return constant.StringVal(value), true
}
