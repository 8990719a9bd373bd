package pgstore

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// No error here quotes the URL. In one that is mistyped, any part may be the password.

const urlForm = "write postgres://USER@HOST:PORT/DATABASE, with any special character as %XX"

func parseURL(url string) (*pgx.ConnConfig, error) {
	if err := checkForm(url); err != nil {
		return nil, err
	}
	config, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, explainParse(err)
	}
	// Before 5.12, pgx lets a server get around these two (GHSA-95fj-3fxw-g62g).
	insistsOnAuth := config.ChannelBinding == "require" || config.RequireAuth != ""
	if insistsOnAuth && !verifiesServer(config) {
		return nil, errors.New("channel_binding=require and require_auth are only enforced together with sslmode=verify-full; add that")
	}
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, connectWait)
	config.RuntimeParams["application_name"] = applicationName
	return config, nil
}

// checkForm refuses a URL in which a password's "@", "/" or "?" would make the rest
// of it pass for a host or a database, which errors do name.
func checkForm(url string) error {
	scheme, rest, _ := strings.Cut(url, "://")
	if scheme != "postgres" && scheme != "postgresql" {
		if key, _, ok := strings.Cut(url, "="); ok && !strings.ContainsAny(key, ":/@") {
			return nil // key=value
		}
		return errors.New("the store is not a PostgreSQL URL; " + urlForm)
	}
	if at := strings.LastIndex(rest, "@"); at >= 0 && strings.ContainsAny(rest[:at], "@/?") {
		return errors.New(`the store's URL has an "@" out of place; in a password or a parameter write "@" as %40, "/" as %2F and "?" as %3F`)
	}
	return nil
}

// explainParse takes no more from pgx's error than which setting it is about.
func explainParse(err error) error {
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("the store's URL, or a PG variable, names a file that cannot be read: %w", file)
	}
	if parse, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
		bare := *parse
		bare.ConnString = ""
		for _, setting := range []string{
			"sslmode", "sslcert", "sslkey", "connect_timeout", "target_session_attrs", "channel_binding", "require_auth", "service", "port",
		} {
			if strings.Contains(bare.Error(), setting) {
				return fmt.Errorf("the store's URL, or a PG variable, has a bad %s; %s", setting, urlForm)
			}
		}
	}
	return errors.New("the store's URL cannot be read; " + urlForm)
}

func verifiesServer(config *pgx.ConnConfig) bool {
	attempts := append([]*pgconn.FallbackConfig{{TLSConfig: config.TLSConfig}}, config.Fallbacks...)
	return !slices.ContainsFunc(attempts, func(a *pgconn.FallbackConfig) bool { return a.TLSConfig == nil || a.TLSConfig.InsecureSkipVerify })
}

// describe names a database for messages.
func describe(config *pgx.ConnConfig) string {
	place := config.Host
	if !strings.HasPrefix(place, "/") {
		place = net.JoinHostPort(place, strconv.Itoa(int(config.Port)))
	}
	return fmt.Sprintf("database %q at %s", cmp.Or(config.Database, config.User), place)
}
