package tcb

import (
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// ecn lets routers mark packets rather than drop them (RFC 3168 §6.1).
type ecn struct {
	on      bool
	echoing bool // as receiver: our ACKs carry ECE
	cwrDue  bool // as sender: the next new data carries CWR
}

func (e *ecn) agree(on bool) { e.on = on }

// reduced has the peer told that we have slowed down (RFC 3168 §6.1.2).
func (e *ecn) reduced() { e.cwrDue = e.on }

// markNewData is for new data only, since nothing else may be marked (RFC 3168 §6.1.5).
func (e *ecn) markNewData(out *Outgoing) {
	out.ECT = e.on
	if e.cwrDue {
		out.Flags |= wire.CWR
		e.cwrDue = false
	}
}

// noteMark repeats a router's mark until the sender says that it has slowed down
// (RFC 3168 §6.1.3).
func (t *TCB) noteMark(s *wire.Segment) {
	e := &t.ecn
	if s.Flags.Has(wire.CWR) {
		e.echoing = false
		t.acks.sendNow()
	}
	if e.on && s.Marked && !e.echoing {
		e.echoing = true
		t.acks.sendNow()
	}
}

func (e *ecn) echo(s *wire.Segment) {
	if e.echoing {
		s.Flags |= wire.ECE
	}
}
