package cli

import (
	"fmt"

	"github.com/spf13/pflag"
)

// UsageError is a mistake in the command line that a command found by itself.
type UsageError struct{ error }

// Usagef returns a [UsageError], formatted as by fmt.Errorf.
func Usagef(format string, args ...any) error { return UsageError{fmt.Errorf(format, args...)} }

// ConfigFlags are those of a command that takes its settings from flags or from a file.
type ConfigFlags struct {
	// Path is the file. Without one, the flags count.
	Path string
	// CheckOnly asks for the settings to be checked, and for nothing to run.
	CheckOnly bool

	settings *pflag.FlagSet
}

// Register adds the flags that a file replaces, which settings declares, and then
// --config and --check.
func (c *ConfigFlags) Register(f *pflag.FlagSet, settings func(*pflag.FlagSet)) {
	c.settings = pflag.NewFlagSet("", pflag.ContinueOnError)
	c.settings.SortFlags = false
	settings(c.settings)
	f.AddFlagSet(c.settings)
	f.StringVar(&c.Path, "config", "", "a TOML `FILE` to use in place of the flags above")
	f.BoolVar(&c.CheckOnly, "check", false, "only check the configuration")
}

// Conflict returns a [UsageError] if a flag was given that the file replaces.
func (c *ConfigFlags) Conflict() (err error) {
	c.settings.VisitAll(func(f *pflag.Flag) {
		if f.Changed {
			err = Usagef("--%s cannot be used with --config; put it in the file", f.Name)
		}
	})
	return err
}
