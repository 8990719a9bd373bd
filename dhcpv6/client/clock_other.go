//go:build !linux

package client

import "time"

func timeAsleep() time.Duration { return unknownSleep }
