package labcmd

import (
	"io"
	"os"
	"os/signal"
	"slices"
	"syscall"
)

// relayedSignals are those that are meant for the user's program. One that is
// ignored, as under nohup, stays so.
func relayedSignals() []os.Signal {
	all := []os.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2}
	return slices.DeleteFunc(all, signal.Ignored)
}

// takeSignals takes them away from main, which would end a lab whose command lives
// on after Ctrl-C.
func takeSignals() chan os.Signal {
	relayed := relayedSignals()
	signals := make(chan os.Signal, len(relayed))
	signal.Reset(relayed...)
	signal.Notify(signals, relayed...)
	return signals
}

// signalSources tell the signals that the outer process got from those that this one did.
type signalSources struct{ forwarded, direct chan os.Signal }

func watchSignals(lifeline io.Reader) signalSources {
	s := signalSources{make(chan os.Signal, 8), make(chan os.Signal, 8)}
	signal.Notify(s.direct, relayedSignals()...)
	go func() {
		for {
			var number [1]byte
			if _, err := lifeline.Read(number[:]); err != nil {
				os.Exit(1) // the outer process died too early for Pdeathsig
			}
			s.forwarded <- syscall.Signal(number[0])
		}
	}()
	return s
}
