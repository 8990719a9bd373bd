package servercmd

// state is the first word of /healthz.
type state string

const (
	serving    state = "serving"
	standingBy state = "standby"
	failing    state = "failing" // It grants no leases, and could not take over.
)

type health struct {
	state  state
	detail string
}

func (h health) String() string {
	if h.detail == "" {
		return string(h.state)
	}
	return string(h.state) + ": " + h.detail
}

// health waits for nothing, so it answers whatever hangs.
func (s *command) health() health {
	t := s.term.Load()
	if t == nil {
		if h := s.standby.Load(); h != nil {
			return *h
		}
		return health{failing, "starting or stopping"}
	}
	if t.held != nil {
		if err := t.held(); err != nil {
			return health{failing, err.Error()}
		}
	}
	if err := t.storeFailure.Load(); err != nil {
		return health{failing, (*err).Error()}
	}
	return health{state: serving}
}
