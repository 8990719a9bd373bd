package tcb

import (
	"net"
	"time"

	"github.com/sixstack/sixstack/tcp/internal/buffer"
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// Instant is a moment, as the time since some earlier one. Zero means never.
type Instant = time.Duration

type (
	seq  = wire.Seq
	span = wire.Span
)

// MinBuffer is the least that a buffer may hold, however short memory is.
const MinBuffer = 4 << 10

// Shared is what the connections of one stack have in common.
type Shared struct {
	Budget                          buffer.Budget
	MaxSendBuffer, MaxReceiveBuffer int
	NoECN, NoPacing                 bool
	KeepAlive                       net.KeepAliveConfig
	UserTimeout                     time.Duration
	// Congestion makes a connection's congestion control.
	Congestion func() Algorithm
}

// windowShift is our window scale: enough for the largest buffer (RFC 7323 §2.3).
func (s *Shared) windowShift() (shift uint8) {
	for s.MaxReceiveBuffer>>shift > wire.MaxWindow {
		shift++
	}
	return shift
}

// TCB is a connection's state. Each part is declared in the file that writes it.
type TCB struct {
	shared *Shared
	trace  func(from, to State, why string)

	state       State
	user        userState
	opened      bool // it has been Established
	ecn         ecn
	err         error // why it closed, unless that was orderly
	handshake   handshake
	reset       *Outgoing // to be sent next
	challengeAt Instant   // no challenge ACK before this
	closeAt     Instant   // the end of TIME-WAIT, or of an orphan's FIN-WAIT-2

	rcv    receiver
	window receiveWindow
	acks   acknowledger
	tuning tuning

	snd      sender
	transmit transmitter
	path     pathMTU

	rtt        rttEstimator
	retransmit retransmitTimer
	persist    persistTimer
	keepAlive  keepAliveTimer
	progress   progress

	board    scoreboard
	rack     rack
	tlp      tailLossProbe
	newReno  newReno
	recovery recovery
	prr      prr
	undo     undo

	cc       congestion
	hystart  *hystart // nil until the window first grows
	pacer    pacer
	delivery delivery

	ts timestamps
}

// Init prepares a closed connection. iss and tsOffset must be unpredictable.
func (t *TCB) Init(shared *Shared, iss, tsOffset uint32, pathMTU int) {
	t.shared = shared
	t.snd.init(wire.FirstSeq(iss), &shared.Budget)
	t.ts.init(tsOffset)
	t.SetPathMTU(pathMTU)
	t.SetUserTimeout(shared.UserTimeout)
	t.keepAlive.configure(shared.KeepAlive)
}

// Trace has f told of each change of state, and with from equal to to of each
// other decision.
func (t *TCB) Trace(f func(from, to State, why string)) { t.trace = f }

// Sample has the trace told of the present state, with no reason.
func (t *TCB) Sample() { t.note("") }

// Status is the answer to the STATUS call (RFC 9293 §3.10.6). Sizes are in bytes.
type Status struct {
	SRTT, MinRTT, RTO              time.Duration
	MSS, SendWindow, ReceiveWindow int
	Urgent                         int
	Trouble                        error
	Retransmits                    uint64
	SACK, Timestamps, ECN          bool
}

// Status returns the connection's figures.
func (t *TCB) Status() Status {
	return Status{
		SRTT: t.rtt.srtt, MinRTT: t.rtt.min, RTO: t.rtt.rto(),
		MSS: max(t.MSS(), 0), SendWindow: t.snd.wnd, ReceiveWindow: int(max(t.window.edge-t.rcv.nxt, 0)),
		Urgent:  int(max(t.rcv.up-t.rcv.buffer.Unread().Start, 0)),
		Trouble: t.progress.softErr, Retransmits: t.retransmit.count,
		SACK: t.handshake.sack, Timestamps: t.ts.on, ECN: t.ecn.on,
	}
}
