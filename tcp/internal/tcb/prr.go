package tcb

// prr is Proportional Rate Reduction (RFC 9937). It spreads a reduction over a
// round trip: for each byte that arrives a fraction of a byte may go, so that ACKs
// keep coming and the window ends at ssthresh.
type prr struct {
	recoverFS      int // in flight at the start
	delivered, out int // since then
}

// safety says whether an ACK is a SafeACK: it moves SND.UNA, and shows no new loss.
type safety bool

const notSafe safety = false

func (p *prr) start(inFlight int) { *p = prr{recoverFS: max(inFlight, 1)} }
func (p *prr) sent(bytes int)     { p.out += bytes }

// forgiveExcess lets repairs start at once in a reduction that is under way.
func (p *prr) forgiveExcess() { p.out = min(p.out, p.delivered) }

// reduceProportionally follows RFC 9937 §6.2.
func (t *TCB) reduceProportionally(delivered int, safe safety) {
	if t.cc.model != nil {
		return
	}
	p, pipe, mss, ssthresh := &t.prr, t.pipe(), t.MSS(), t.cc.ssthresh
	p.delivered += delivered
	var sndCnt int
	switch {
	case pipe > ssthresh:
		sndCnt = int((int64(p.delivered)*int64(ssthresh)+int64(p.recoverFS)-1)/int64(p.recoverFS)) - p.out
	case bool(safe):
		sndCnt = min(max(p.delivered-p.out, delivered)+mss, ssthresh-pipe)
	default:
		sndCnt = min(max(p.delivered-p.out, delivered), ssthresh-pipe)
	}
	if t.undo.firstResentAt == 0 && t.recovery.phase == fastRecovery {
		sndCnt = max(sndCnt, mss) // the first repair never waits
	}
	t.setWindow(pipe + max(sndCnt, 0))
}
