package tcp

// State is where a connection stands (RFC 9293 §3.3.2):
//
//	Closed --dial--> SynSent ----------SYN,ACK------------+
//	   |                | SYN                             v
//	   +--> Listen --SYN--> SynReceived -------ACK--> Established
//	                                              close |     | FIN
//	                          +---------FIN------- FinWait1  CloseWait
//	                          v                     ACK |     | close
//	                       Closing                 FinWait2  LastAck
//	                          | ACK                 FIN |     | ACK
//	                          +-------> TimeWait <------+     v
//	                                        +-----60 s---> Closed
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

// String returns the state's name as the RFC spells it.
func (s State) String() string {
	return [...]string{
		"CLOSED", "LISTEN", "SYN-SENT", "SYN-RECEIVED", "ESTABLISHED",
		"FIN-WAIT-1", "FIN-WAIT-2", "CLOSE-WAIT", "CLOSING", "LAST-ACK", "TIME-WAIT",
	}[s]
}

// MarshalText implements encoding.TextMarshaler.
func (s State) MarshalText() ([]byte, error) { return []byte(s.String()), nil }
