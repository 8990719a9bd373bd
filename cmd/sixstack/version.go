package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"
)

// version describes a build. The go command records the module's version for
// "go install ...@version", and for a clone its commit too.
func version(info *debug.BuildInfo, known bool) string {
	if !known {
		info = &debug.BuildInfo{GoVersion: runtime.Version()}
	}
	settings := map[string]string{}
	for _, s := range info.Settings {
		settings[s.Key] = s.Value
	}
	var details []string
	if commit := settings["vcs.revision"]; commit != "" {
		details = append(details, fmt.Sprintf("commit %.12s of %.10s", commit, settings["vcs.time"]))
	}
	if settings["vcs.modified"] == "true" {
		details = append(details, "modified")
	}
	details = append(details, info.GoVersion, runtime.GOOS+"/"+runtime.GOARCH)
	return fmt.Sprintf("%s (%s)", cmp.Or(strings.Trim(info.Main.Version, "()"), "devel"), strings.Join(details, ", "))
}
