package tun

import (
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestBusyDeviceIsTriedForAMoment(t *testing.T) {
	for held, want := range map[time.Duration]error{100 * time.Millisecond: nil, time.Hour: unix.EBUSY} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			_, err := whenFree(func() (*os.File, error) {
				if time.Since(start) < held {
					return nil, unix.EBUSY
				}
				return nil, nil
			})
			require.ErrorIs(t, err, want)
			require.Less(t, time.Since(start), time.Second)
		})
	}
}
