package cli

import (
	"os"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

const (
	notifySocket   = "NOTIFY_SOCKET"
	stoppingNotice = daemon.SdNotifyStopping
)

// NotifyReady tells systemd that the command has started, or has ended a reload.
// Without systemd it does nothing.
func NotifyReady() { notify(daemon.SdNotifyReady) }

// NotifyReloading tells systemd that a reload begins. [NotifyReady] must follow,
// even if the reload fails.
func NotifyReloading() { notify(daemon.SdNotifyReloading + monotonicStamp()) }

// notify waits for a notice to be sent, which keeps them in order, but not for a
// manager that has stopped reading.
func notify(state string) {
	if os.Getenv(notifySocket) == "" {
		return
	}
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		_, _ = daemon.SdNotify(false, state) // The manager reports a notice that it misses.
	}()
	select {
	case <-sent:
	case <-time.After(time.Second):
	}
}
