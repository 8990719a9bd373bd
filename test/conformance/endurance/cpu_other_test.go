//go:build !unix

package endurance

import "time"

func cpuTime() time.Duration { return 0 }
