package exercise

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
)

type report struct{ text string }

func (*report) Helper()             {}
func (r *report) Error(args ...any) { r.text += fmt.Sprint(args...) }

func reportOf(rules ...Rule) string {
	var r report
	Check(&r, rules)
	return r.text
}

func TestReportIsShortAndBeginsWithARule(t *testing.T) {
	kept := Rule{"RFC 1 §1", "kept", func() error { return nil }}
	broken := Rule{"RFC 1 §2", "be kind", func() error { return errors.New("it is not") }}
	const said = "\nRFC 1 §2: be kind\n    but it is not"
	assert.Empty(t, reportOf(kept))
	assert.Equal(t, said, reportOf(kept, broken))
	assert.Equal(t, said+said+said+"\nand 2 more", reportOf(slices.Repeat([]Rule{broken}, 5)...))
	assert.Equal(t, "\nRFC 1 §3: stay calm\n    but your function panics: oh"+said,
		reportOf(Rule{"RFC 1 §3", "stay calm", func() error { panic("oh") }}, broken))
}

func TestAHangIsReportedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		never := make(chan error)
		defer close(never)
		hangs := Rule{"RFC 1 §4", "come back", func() error { return <-never }}
		assert.Equal(t, "\nRFC 1 §4: come back\n    but "+errHangs.Error(), reportOf(hangs, hangs))
	})
}
