package lessons

import (
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/programs"
)

const root = "../.."

// exercise is what a section of the lesson tells the student.
type exercise struct {
	file, name string
	// signature and emptyBody are the function as the lesson shows it.
	signature, emptyBody string
	command              []string
}

func readExercises(t *testing.T) (all []exercise) {
	lesson, err := os.ReadFile(root + "/docs/write-it-yourself.md")
	require.NoError(t, err)
	parts := regexp.MustCompile("(?s)In \\[(\\S+)\\].*?```go\n(func (?:\\(.*?\\) )?(\\w+)[^\n]*) \\{\n(.*?)\n\\}\n```\n\n```\n(go test [^\n]+)\n```")
	for _, section := range strings.Split(string(lesson), "\n## ")[1:] {
		m := parts.FindStringSubmatch(section)
		require.NotNil(t, m, "a section lacks its file, its empty function or its command:\n%s", section)
		file, err := filepath.Abs(filepath.Join(root, m[1]))
		require.NoError(t, err)
		all = append(all, exercise{file: file, signature: m[2], name: m[3], emptyBody: m[4], command: strings.Fields(m[5])})
	}
	require.Len(t, all, len(solutions()))
	return all
}

// withBody returns the exercise's file, with another body in its function.
func (e exercise) withBody(t *testing.T, body string) string {
	source, err := os.ReadFile(e.file)
	require.NoError(t, err)
	files := token.NewFileSet()
	parsed, err := parser.ParseFile(files, e.file, source, 0)
	require.NoError(t, err)
	at := func(p token.Pos) int { return files.Position(p).Offset }
	for _, d := range parsed.Decls {
		if f, ok := d.(*ast.FuncDecl); ok && f.Name.Name == e.name {
			require.Equal(t, e.signature+" ", string(source[at(f.Pos()):at(f.Body.Pos())]), "the lesson shows another signature")
			return fmt.Sprintf("%s{\n%s\n}%s", source[:at(f.Body.Pos())], body, source[at(f.End()):])
		}
	}
	require.FailNow(t, "the lesson names a function that is not there", "%s in %s", e.name, e.file)
	return ""
}

// run runs the lesson's command with more flags, as if some files had other contents.
func (e exercise) run(t *testing.T, contents map[string]string, flags ...string) (string, error) {
	dir, overlay := t.TempDir(), struct{ Replace map[string]string }{map[string]string{}}
	for path, text := range contents {
		overlay.Replace[path] = filepath.Join(dir, filepath.Base(path))
		require.NoError(t, os.WriteFile(overlay.Replace[path], []byte(text), 0o600))
	}
	encoded, err := json.Marshal(overlay)
	require.NoError(t, err)
	list := filepath.Join(dir, "overlay.json")
	require.NoError(t, os.WriteFile(list, encoded, 0o600))
	cmd := exec.Command(e.command[0], slices.Concat(e.command[1:2], []string{"-vet=off", "-overlay", list}, flags, e.command[2:])...)
	cmd.Dir = root
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// firstRule returns the rule that a failure begins with, and holds it to one screen.
func firstRule(t *testing.T, output string) string {
	const maxLines = 14
	lines := strings.Split(strings.TrimSpace(output), "\n")
	require.True(t, len(lines) > 3 && len(lines) <= maxLines && strings.HasPrefix(lines[0], "--- FAIL: TestRules"), output)
	require.Regexp(t, `^ +RFC \d+ §[\d.]+: \w`, lines[2])
	require.Regexp(t, `^ +but \w`, lines[3])
	return strings.TrimSpace(lines[2])
}

func TestAnEmptiedFunctionFailsAndCitesItsRFC(t *testing.T) {
	programs.NoticeChanges(t)
	for _, e := range readExercises(t) {
		t.Run(e.name, func(t *testing.T) {
			output, err := e.run(t, map[string]string{e.file: e.withBody(t, e.emptyBody)})
			require.Error(t, err, output)
			firstRule(t, output)
			assert.NotContains(t, output, "panic")
		})
	}
}

// All the variations of a solution go into one program, since linking is what takes time.
func TestSolutionsAreJudgedByTheirOwnRules(t *testing.T) {
	programs.NoticeChanges(t)
	for _, e := range readExercises(t) {
		t.Run(e.name, func(t *testing.T) {
			s := solutions()[e.name]
			variations := append(s.variations, variation{name: "as written"})
			body := "switch variation() {\n"
			for _, v := range variations {
				require.Contains(t, s.body, v.old, v.name)
				body += fmt.Sprintf("case %q:\n%s\n", v.name, strings.Replace(s.body, v.old, v.new, 1))
			}
			dir, program := filepath.Dir(e.file), filepath.Join(t.TempDir(), "test.exe")
			output, err := e.run(t, map[string]string{
				e.file:                             e.withBody(t, body+"}\npanic(variation())"),
				filepath.Join(dir, "variation.go"): "package " + filepath.Base(dir) + `; import "os"; func variation() string { return os.Getenv("VARIATION") }`,
			}, "-c", "-o", program)
			require.NoError(t, err, output)

			for _, v := range variations {
				cmd := exec.Command(program)
				cmd.Env = append(cmd.Environ(), "VARIATION="+v.name)
				out, err := cmd.CombinedOutput()
				if v.rule == "" {
					assert.NoError(t, err, "%s is right:\n%s", v.name, out)
				} else if assert.Error(t, err, "%s is wrong", v.name) {
					assert.True(t, strings.HasPrefix(firstRule(t, string(out)), v.rule), "%s breaks %q:\n%s", v.name, v.rule, out)
				}
			}
		})
	}
}
