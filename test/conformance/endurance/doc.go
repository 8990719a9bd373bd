// Package endurance tries to wear stacks down: with floods, with frames from a
// fuzzer, with a week of faults, and with devices that fail.
package endurance
