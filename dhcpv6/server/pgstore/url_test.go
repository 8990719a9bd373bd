package pgstore

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestNoErrorShowsThePassword(t *testing.T) {
	nowhere := t.TempDir() // It has no socket.
	at := "/db?host=" + url.QueryEscape(nowhere)
	for _, text := range []string{
		"hush", "mysql://u:hush@h/db?a=b", "postgres:/u:hush@h/db", "u:hush@h/db",
		"postgres://u:hush@" + at, "postgres://u:hush%zz@" + at, "postgres://u:a@hush@" + at, "postgres://u:1/hush@" + at,
		"postgres://u:1?hush@" + at, "postgres://u:a#hush@" + at, "postgres://u:hush" + at, "postgres://u:hush@[::1" + at,
		"postgres://u@" + at + "&password=hush", "postgres://u@" + at + "&password=hush&sslmode=maybe", "postgres://u@" + at + "&password=a&hush",
		"postgres://u@" + at + "&sslpassword=hush&port=x", "postgres://u:hush@" + at + "&connect_timeout=soon",
		"host=" + nowhere + " password=hush", "host=" + nowhere + " password='hush", "host=" + nowhere + " password=a hush",
		"host=" + nowhere + " password = hush port=x", "host=" + nowhere + ` password='a\' hush' sslmode=maybe`,
	} {
		_, err := Open(t.Context(), Config{URL: text})
		require.Error(t, err, text)
		require.NotContains(t, err.Error(), "hush", text)
		require.NotContains(t, err.Error(), "\n", text)
	}
}

func TestValidate(t *testing.T) {
	for text, want := range map[string]string{
		"postgres://":                  "",
		"postgresql://u:p%40ss@h/db":   "",
		"postgres://h1:1,[::1]:2/db":   "",
		"host=h user=u password='a b'": "",
		"postgres://h/db?sslmode=verify-full&channel_binding=require": "",
		"postgres://h/db?channel_binding=require":                     "sslmode=verify-full",
		"postgres://h/db?sslmode=require&require_auth=scram-sha-256":  "sslmode=verify-full",
		"postgres://h/db?sslmode=verify-full&sslrootcert=no-such.pem": "no-such.pem",
		"postgres://h:99999/db":                                       "bad port",
		"postgres://u:p@ss@h/db":                                      "%40",
		"/var/lib/leases.db":                                          "not a PostgreSQL URL",
	} {
		if err := (Config{URL: text}).Validate(); want == "" {
			require.NoError(t, err, text)
		} else {
			require.ErrorContains(t, err, want, text)
		}
	}
	for _, group := range []string{" east", "a\x00", "a\x1b[2J", "\xff", strings.Repeat("g", 64)} {
		require.ErrorContains(t, Config{URL: "postgres://", Group: group}.Validate(), "cannot name a group")
	}
	require.NoError(t, CheckGroup("Büro's 2nd floor"))
}
