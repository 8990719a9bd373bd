// Package explain has Linux make the faults that trace.Explain must name.
package explain
