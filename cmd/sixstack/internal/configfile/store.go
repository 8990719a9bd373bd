package configfile

import (
	"errors"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6/server/pgstore"
)

// CheckStore finds a mistake in a database's URL, and does not quote it.
func CheckStore(url string) error {
	// Taking this for the default would give each server of a group leases of its own.
	if url == "" {
		return errors.New("it is empty; give postgres://USER@HOST/DATABASE, or leave it out to keep the leases in a file")
	}
	return pgstore.Config{URL: url}.Validate()
}

// storeURL does not use [value.text], whose hints would show a character of the password.
func storeURL(v value) string {
	url := strings.TrimSpace(as[string](v, `text in "quotes"`))
	if v.present() {
		if err := CheckStore(url); err != nil {
			v.fail("%v", err)
		}
	}
	return url
}

// ParseGroup reads the name of a group of servers.
func ParseGroup(name string) (string, error) {
	if name == "" {
		return "", errors.New(`it is empty; give a name, or leave it out for the group "` + pgstore.DefaultGroup + `"`)
	}
	return name, pgstore.CheckGroup(name)
}
