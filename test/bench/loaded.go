//go:build linux && (amd64 || arm64)

package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"time"
)

// besideBulk times round trips while another work runs. That has a process of
// its own, or the wait for the client's scheduler would hide the far end's.
func besideBulk(bulkWork string) func(dialer, time.Duration) (result, error) {
	const margin = 300 * time.Millisecond // the streams start before, and end after
	return func(dial dialer, d time.Duration) (result, error) {
		d *= 3                     // these round trips are slow, and a p99 needs many
		c, err := dial("tcp", "7") // before the load, so that no lost SYN uses up the margin
		if err != nil {
			return result{}, err
		}
		defer c.Close()
		var output bytes.Buffer
		cmd := exec.Command("/proc/self/exe", "-time", (d + 2*margin).String(), "client", "", bulkWork)
		cmd.Stdout, cmd.Stderr = &output, os.Stderr
		if err := cmd.Start(); err != nil {
			return result{}, err
		}
		time.Sleep(margin)
		r, err := roundTripsOn(c, d)
		if err := errors.Join(err, cmd.Wait()); err != nil {
			return result{}, err
		}
		var load result
		err = json.Unmarshal(output.Bytes(), &load)
		r.Bulk, r.Fairness, r.Bytes = load.Value, load.Fairness, r.Bytes+load.Bytes
		return r, err
	}
}
