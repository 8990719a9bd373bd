package lessons

// A solution is a function's body, written from the lesson and the RFC in another way
// than ours, with variations on it.
type solution struct {
	body       string
	variations []variation
}

// A variation replaces a piece of a solution. If that makes it wrong, rule is the start
// of the first rule that the student must be told of.
type variation struct{ name, old, new, rule string }

// solutions go by the names of the functions.
func solutions() map[string]solution {
	return map[string]solution{"Step": dadSolution(), "Timeout": timeoutSolution(), "Window": renoSolution()}
}

func dadSolution() solution {
	return solution{`
		switch e.Kind {
		case Timer:
			link.JoinSolicitedNode()
			if d.sent >= d.Transmits {
				return Unique
			}
			d.sent++
			link.SetTimer(link.RetransTimer())
			link.Solicit(Solicitation{netip.MustParseAddr("::"), d.SolicitedNode, d.Target, d.Nonce})
		case NeighborSolicitation:
			if !e.Source.IsUnspecified() {
				return Tentative
			}
			if d.Nonce == "" || e.Nonce != d.Nonce {
				return Duplicate
			}
			/* looped back */
		case NeighborAdvertisement:
			return Duplicate
		}
		return Tentative`,
		[]variation{
			{"more probes after a loop", "/* looped back */", "d.sent = d.Transmits - 3", ""},
			{"one probe too many", "d.sent >= d", "d.sent > d", "RFC 4862 §5.4.2: a node sends DupAddrDetectTransmits"},
			{"from the address itself", `netip.MustParseAddr("::")`, "d.Target", "RFC 4862 §5.4.2: a probe comes from the unspecified"},
			{"to the address itself", "d.SolicitedNode,", "d.Target,", "RFC 4862 §5.4.2: a probe goes to the solicited-node"},
			{"no join", "link.JoinSolicitedNode()", "", "RFC 4862 §5.4.2: a node joins"},
			{"always a second", "link.RetransTimer()", "time.Second", "RFC 4862 §5.4.2: probes are RetransTimer apart"},
			{"no last wait", "d.Nonce})", "d.Nonce}); if d.sent == d.Transmits { return Unique }", "RFC 4862 §5.4: an address is unique after"},
			{"always a probe", ">= d.Transmits", ">= max(d.Transmits, 1)", "RFC 4862 §5.4: with DupAddrDetectTransmits at zero"},
			{"no nonce", "d.Nonce})", `""})`, "RFC 7527 §4.1"},
			{"deaf to answers", "Advertisement:\n\t\t\treturn Duplicate", "Advertisement:", "RFC 4862 §5.4.4"},
			{"deaf at first", "if !e.Source", "if d.sent == 0 || !e.Source", "RFC 4862 §5.4.3: another node's probe"},
			{"empty nonces match", `d.Nonce == "" || `, "", "RFC 4862 §5.4.3: a probe without a nonce"},
			{"any solicitation", "!e.Source.IsUnspecified()", "false", "RFC 4862 §5.4.3: a solicitation from a unicast"},
			{"its own duplicate", "/* looped back */", "return Duplicate", "RFC 7527 §4.2"},
			{"a panic", "d.sent++", "[]int{}[d.sent]++", "RFC 4862 §5.4.2: a node sends DupAddrDetectTransmits"},
		},
	}
}

func timeoutSolution() solution {
	return solution{`
		r := 0.1 - 0.2*random.Float64()
		for p.Solicit && previous == 0 && r <= 0 {
			r = 0.1 - 0.2*random.Float64()
		}
		rt = 2*previous + time.Duration(r*float64(previous))
		if sent == 1 {
			rt = p.IRT + time.Duration(r*float64(p.IRT))
		}
		if p.MRT != 0 && rt > p.MRT {
			rt = p.MRT + time.Duration(r*float64(p.MRT))
		}
		return rt, p.MRC != 0 && sent >= p.MRC`,
		[]variation{
			{"whole thousandths", "r := 0.1 - 0.2*random.Float64()", "r := float64(random.IntN(201)-100) / 1000", ""},
			{"doubled at once", "rt = p.IRT +", "rt = 2*p.IRT +", "RFC 9915 §15: the first RT"},
			{"RAND of the double", "float64(previous)", "float64(2*previous)", "RFC 9915 §15: each later RT"},
			{"no limit", "p.MRT != 0 &&", "false &&", "RFC 9915 §15: an RT above MRT"},
			{"limit of zero", "sent == 1 {", "sent > 1 && p.MRT == 0 { rt = 0 } else if sent == 1 {", "RFC 9915 §15: an MRT of zero"},
			{"RAND never negative", "r := 0.1 - 0.2*", "r := 0.1 - 0.1*", "RFC 9915 §15: RAND is uniform"},
			{"exactly MRT", " + time.Duration(r*float64(p.MRT))", "", "RFC 9915 §15: RT stays random"},
			{"Solicit like any", "p.Solicit &&", "false &&", "RFC 9915 §18.2.1: a Solicit's first RT"},
			{
				"RAND may be zero", "r := ", "if p.Solicit && sent == 1 { return p.IRT + time.Duration(random.Float64()*float64(p.IRT/10)), false }; r := ",
				"RFC 9915 §18.2.1: a Solicit's first RT",
			},
			{
				"a second RAND may be zero", "rt = 2*previous", "if p.Solicit && sent == 1 { r = 0.1 * random.Float64() }; rt = 2*previous",
				"RFC 9915 §18.2.1: a Solicit's first RT",
			},
			{"every Solicit", "previous == 0 && ", "", "RFC 9915 §18.2.1: only the first"},
			{"one too many", "sent >= p", "sent > p", "RFC 9915 §15: an exchange fails"},
			{"count of zero", "p.MRC != 0 && ", "", "RFC 9915 §15: with an MRC of zero"},
		},
	}
}

func renoSolution() solution {
	const equation3 = "return e.Cwnd + max(e.SMSS*e.SMSS/e.Cwnd, 1)"
	const counting = "if s.acked += e.Acked; s.acked >= e.Cwnd { s.acked -= e.Cwnd; return e.Cwnd + e.SMSS }; return e.Cwnd"
	return solution{`
		if !e.Loss {
			` + equation3 + `
		}
		return max(e.Cwnd/2, 2*e.SMSS)`,
		[]variation{
			{"counting bytes", "if !e.Loss {", "if e.Loss { s.acked = 0 } else { " + counting + " }; if false {", ""},
			{"whole segments", "e.Cwnd/2,", "e.Cwnd/2/e.SMSS*e.SMSS,", ""},
			{"a byte for a segment", equation3, "return e.Cwnd + 1", "RFC 5681 §3.1: in congestion avoidance, cwnd grows by about"},
			{"slow start", equation3, "return e.Cwnd + e.SMSS", "RFC 5681 §3.1: cwnd grows by no more"},
			{"an added constant", "e.Cwnd, 1)", "e.Cwnd, 1) + e.SMSS/8", "RFC 5681 §3.1: cwnd grows by no more"},
			{"rounded to zero", "e.Cwnd, 1)", "e.Cwnd, 0)", "RFC 5681 §3.1: a cwnd above SMSS*SMSS"},
			{"CUBIC's share", "e.Cwnd/2,", "e.Cwnd*7/10,", "RFC 5681 §3.1: after a loss, ssthresh is half"},
			{"no floor", "2*e.SMSS)", "0)", "RFC 5681 §3.1: equation (4) leaves"},
			{"the count outlives a loss", equation3, counting, "RFC 5681 §3.1: the limit of one SMSS holds after a loss"},
		},
	}
}
