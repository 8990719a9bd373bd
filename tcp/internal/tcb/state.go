package tcb

// State is where a connection stands (RFC 9293 §3.3.2). Package tcp draws the diagram.
type State uint8

// The eleven states.
const (
	Closed State = iota
	Listen
	SynSent
	SynReceived
	Established
	FinWait1
	FinWait2
	CloseWait
	Closing
	LastAck
	TimeWait
)

// Opening reports whether the handshake is under way.
func (s State) Opening() bool { return s == Listen || s == SynSent || s == SynReceived }

// Receiving reports whether the peer may still send data.
func (s State) Receiving() bool { return s == Established || s == FinWait1 || s == FinWait2 }

// Sending reports whether the user may.
func (s State) Sending() bool { return s == Established || s == CloseWait }

func (s State) synchronized() bool { return s >= Established }

// finPending reports whether our FIN waits to be sent or acknowledged.
func (s State) finPending() bool { return s == FinWait1 || s == Closing || s == LastAck }

// State returns where the connection stands.
func (t *TCB) State() State { return t.state }

// Opened reports whether the handshake was ever completed.
func (t *TCB) Opened() bool { return t.opened }

// Err returns why the connection closed, or nil if that was orderly.
func (t *TCB) Err() error { return t.err }

func (t *TCB) enter(state State, why string) {
	if t.trace != nil {
		t.trace(t.state, state, why)
	}
	t.state = state
	t.opened = t.opened || state == Established
}

// listen is not traced: to a watcher, a passive open begins with its answer.
func (t *TCB) listen() { t.state = Listen }

// note reports a decision that is not a change of state.
func (t *TCB) note(why string) { t.enter(t.state, why) }

// Delete closes the connection at once, and tells the peer nothing. What has been
// received in order stays readable.
func (t *TCB) Delete(err error, why string) {
	if t.state != Closed {
		t.err = err
		t.rcv.buffer.DiscardEarly()
		t.enter(Closed, why)
	}
}
