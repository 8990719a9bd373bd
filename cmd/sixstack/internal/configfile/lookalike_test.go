package configfile

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLookAlikesAreNamed(t *testing.T) {
	const head = "[[network]]\niface = \"eth0\"\n"
	for line, want := range map[string]string{
		"\u00a0\u00a0temporary = true":                  "a no-break space (U+00A0)",
		"temporary\u202f= true":                         "a no-break space (U+202F)",
		"temporary = true\u00a0# why":                   "a no-break space (U+00A0)",
		"temporary =\u3000true":                         "a special space (U+3000)",
		"\ufefftemporary = true":                        "zero-width character (U+FEFF)",
		"every\u2011subnet = true":                      "a typographic dash (U+2011)",
		"assignment = \"ｄynamic\"":                      "a full-width character (U+FF44)",
		"```":                                           "fence of a Markdown code block",
		"name = „office“":                               "a curly quote (U+201E)",
		"name = \"office”":                              "a curly quote (U+201D)",
		"\"temporary\u200b\" = true":                    "zero-width character (U+200B)",
		"subnet = { prefix = \"2001:db8::/64\u200b\" }": "zero-width character (U+200B)",
		"domain = \"example\u00a0org\"":                 "a no-break space (U+00A0)",
	} {
		_, mistake := parse([]byte(head + line + "\n"))
		require.NotNil(t, mistake, line)
		require.Equal(t, 3, mistake.Line, line)
		require.Contains(t, mistake.Problem, want, line)
	}
}

func TestLookAlikesThatDoNoHarmAreNotBlamed(t *testing.T) {
	const head = "[[network]]\niface = \"eth0\"\n"
	require.Equal(t, "Ana’s\u00a0office", read(t, head+"name = \"Ana’s\u00a0office\" # “the” office").Server.Networks[0].Name)
	_, mistake := parse([]byte(head + "name = office # of “the” firm"))
	require.NotContains(t, mistake.Problem, "curly")
}

func TestHookIsBesideTheFile(t *testing.T) {
	require.Equal(t, "logger", programBeside("etc/server.toml", "logger"))
	require.Equal(t, filepath.FromSlash("etc/hook"), programBeside("etc/server.toml", "./hook"))
	require.Equal(t, filepath.FromSlash("./hook"), programBeside("server.toml", "./hook"))
}
