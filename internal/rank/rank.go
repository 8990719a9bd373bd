// Package rank helps to write an RFC's list of preference rules as one
// comparison, with cmp.Or.
package rank

// Prefer compares two candidates by whether a rule holds for each. The one for
// which it holds sorts first.
func Prefer(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}
