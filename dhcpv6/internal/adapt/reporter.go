package adapt

import (
	"reflect"
	"sync"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/serial"
)

// reporter calls a program's functions one at a time, without waiting for them.
// A slow one misses what has been overtaken meanwhile.
type reporter struct {
	onConfig func(common.Config)
	onError  func(error)
	wake     *serial.Queue[struct{}]

	mu     sync.Mutex
	latest *common.Config
	fresh  bool
	err    error
}

func newReporter(onConfig func(common.Config), onError func(error)) *reporter {
	r := &reporter{onConfig: onConfig, onError: onError}
	r.wake = serial.New(1, r.deliver)
	return r
}

// report passes config on, unless it is a repeat.
func (r *reporter) report(config common.Config) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !reflect.DeepEqual(r.latest, &config) {
		r.latest, r.fresh = &config, true
		r.wake.Push(struct{}{})
	}
}

func (r *reporter) fail(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.err = err
	r.wake.Push(struct{}{})
}

func (r *reporter) deliver(struct{}) {
	r.mu.Lock()
	config, fresh, err := r.latest, r.fresh, r.err
	r.fresh, r.err = false, nil
	r.mu.Unlock()
	if err != nil && r.onError != nil {
		r.onError(err)
	}
	if fresh && r.onConfig != nil {
		r.onConfig(*config)
	}
}
