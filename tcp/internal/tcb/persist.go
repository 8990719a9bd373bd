package tcb

// persistTimer keeps a sender that is waiting for the peer's window from waiting
// for ever (RFC 9293 §3.8.6.1).
type persistTimer struct {
	timer    Instant
	timeouts uint8 // in a row
	probeDue bool
	override bool // send what the window allows, however little (RFC 9293 §3.8.6.2.1)
}

func (t *TCB) startPersistTimer(now Instant) {
	p := &t.persist
	p.override = false
	if p.timer == 0 {
		p.timer = now + t.rtt.doubled(p.timeouts)
	}
}

func (p *persistTimer) postpone() { p.timer = 0 }
func (p *persistTimer) reset()    { p.timer, p.timeouts, p.override = 0, 0, false }

func (t *TCB) persistTimeout() {
	p := &t.persist
	p.timer, p.timeouts = 0, oneMore(p.timeouts)
	if t.snd.wnd > 0 {
		p.override = true
	} else {
		p.probeDue = true
	}
}

func (p *persistTimer) repeatProbe() { p.probeDue = true }

func (p *persistTimer) takeProbe() (due bool) {
	due, p.probeDue = p.probeDue, false
	return due
}
