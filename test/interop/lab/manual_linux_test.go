package lab

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheManualsCurlsFetchWhatTheyName(t *testing.T) {
	t.Parallel()
	r := start(t, asNobody, "--", "sh")
	for _, name := range []string{"lab.md", "lessons.md"} {
		page, err := os.ReadFile("../../../docs/" + name)
		require.NoError(t, err)
		curls := regexp.MustCompile(`curl (?:-o /dev/null )?'?(http://[\w.:]+/(?:bytes/(\d+)\?[\w=]+)?)`).FindAllStringSubmatch(string(page), -1)
		require.Len(t, curls, strings.Count(string(page), "curl "), "%s has a curl that this test cannot read", name)
		for _, curl := range curls {
			address, size := curl[1], curl[2]
			if size == "" {
				require.Contains(t, r.sh("curl -fsS "+address), "Hello, ", address)
			} else {
				require.Equal(t, size, r.sh("curl -fsS '"+address+"' | wc -c"), address)
			}
		}
	}
	require.Contains(t, r.sh("! curl -fsS http://nas/no-such-page"), "404")
}
