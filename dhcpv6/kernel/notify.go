package kernel

import "net/netip"

// NotifyAddr returns a channel that gets a value whenever addr may have come to
// an interface or left one, until stop is called.
func (w *Watcher) NotifyAddr(addr netip.Addr) (changed <-chan struct{}, stop func()) {
	c := make(chan struct{}, 1)
	hook := func() { signal(c) }
	w.mu.Lock()
	defer w.mu.Unlock()
	w.addrHooks[&hook] = addr.WithZone("")
	return c, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.addrHooks, &hook)
	}
}

// OnRename calls renamed whenever the interface that has a name is given another,
// until stop is called. It is for a packet socket, which stays with the interface.
// renamed must neither wait nor call the watcher.
func (w *Watcher) OnRename(name string, renamed func()) (stop func(), err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f, err := w.follow(name)
	if err != nil {
		return nil, err
	}
	index := f.state.Load().index
	hook := func(u update) {
		lostName := index != 0 && index != u.state.index
		if lostName && w.system.exists(index) {
			renamed()
		}
		index = u.state.index
	}
	f.hooks[&hook] = true
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(f.hooks, &hook)
	}, nil
}

// signal leaves a value in c, unless one is there.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
