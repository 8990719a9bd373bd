package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/nd"
)

const (
	maxJobs = 8

	usualPingSize, maxPingSize   = 56, 65000
	usualPingCount, maxPingCount = 3, 120
	// pingWait outlasts three Neighbor Solicitations, so that their failure is the answer.
	pingWait = 5 * time.Second
)

// job is a ping or a download.
type job struct {
	from *node
	// host is an address, or a name to look up. words is how captions put it.
	host, words string
}

func (l *Lab) newJob(a Action) (j job, err error) {
	if j.from, err = l.node(a.Node); err != nil {
		return j, err
	}
	switch {
	case j.from.host == nil:
		return j, fmt.Errorf("the lab cannot run programs on %s; choose a host, or for %s type the command in the shell", j.from.name, MachineName)
	case l.jobs == maxJobs:
		return j, fmt.Errorf("%d pings and downloads are under way; wait until one has ended", maxJobs)
	}
	target := strings.TrimSpace(a.Target)
	if to := l.find(target); to != nil {
		addr, err := to.address(j.from.ends[0].link)
		j.host, j.words = addr.String(), fmt.Sprintf("%s (%v)", to.name, addr)
		return j, err
	}
	addr, err := netip.ParseAddr(target)
	isAddress := err == nil && isPlainText(target) && len(target) <= maxNameLength
	if !isAddress && !nd.IsSearchDomain(strings.TrimSuffix(target, ".")) {
		return j, fmt.Errorf("%.100q is not a node, a name or an address; try nas, www.example.net or 2001:db8::80", target)
	}
	j.host, j.words = target, target
	if addr.IsLinkLocalUnicast() || addr.IsLinkLocalMulticast() {
		j.host = addr.WithZone(cmp.Or(addr.Zone(), j.from.ends[0].iface)).String()
	}
	return j, nil
}

// start runs work until it is done, or its node or the lab closes.
func (l *Lab) start(j job, work func(context.Context)) {
	l.jobs++
	ctx, cancel := context.WithCancel(l.closing)
	l.running.Go(func() {
		select {
		case <-j.from.host.Done():
			cancel()
		case <-ctx.Done():
		}
	})
	l.running.Go(func() {
		defer cancel()
		work(ctx)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.jobs--
	})
}

func (l *Lab) ping(a Action) error {
	size, count := cmp.Or(a.Size, usualPingSize), cmp.Or(a.Count, usualPingCount)
	j, err := l.newJob(a)
	switch {
	case err != nil:
		return err
	case !within(size, 1, maxPingSize):
		return fmt.Errorf("a ping cannot carry %d bytes; use 1 to %d", size, maxPingSize)
	case !within(count, 1, maxPingCount):
		return fmt.Errorf("%d pings are out of range; send 1 to %d", count, maxPingCount)
	}
	l.say("%s pings %s with %d bytes", j.from.name, j.words, size)
	l.start(j, func(ctx context.Context) { l.sendPings(ctx, j, make([]byte, size), count) })
	return nil
}

func (l *Lab) sendPings(ctx context.Context, j job, data []byte, count int) {
	addr, err := j.lookup(ctx)
	if err != nil {
		l.say("%s cannot ping %s: %v", j.from.name, j.words, err)
		return
	}
	for n := 1; n <= count; n++ {
		turn := time.After(time.Second)
		l.say("ping %d of %d from %s to %s: %s", n, count, j.from.name, j.words, pingOnce(ctx, j.from.host, addr, data))
		if n == count {
			return
		}
		select {
		case <-turn:
		case <-ctx.Done():
			return
		}
	}
}

func (j job) lookup(ctx context.Context) (netip.Addr, error) {
	if addr, err := netip.ParseAddr(j.host); err == nil {
		return addr, nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	found, err := j.from.host.Resolver().LookupAddrs(ctx, j.host)
	if err != nil {
		return netip.Addr{}, err
	}
	j.from.host.SortDestinations(found)
	return found[0], nil
}

// pingOnce returns the result in words.
func pingOnce(ctx context.Context, from *sixstack.Host, to netip.Addr, data []byte) string {
	ctx, cancel := context.WithTimeout(ctx, pingWait)
	defer cancel()
	rtt, err := from.Ping(ctx, to, data)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Sprintf("no answer in %v", pingWait)
	case err != nil:
		return cause(err).Error()
	}
	return fmt.Sprintf("answered in %.1f ms", milliseconds(rtt))
}

// cause leaves out what the caption says already.
func cause(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		return request.Err
	}
	return err
}

func (l *Lab) download(a Action) error {
	size, congestion := cmp.Or(a.Size, usualDownload), cmp.Or(a.Congestion, "cubic")
	j, err := l.newJob(a)
	if err != nil {
		return err
	}
	if _, err := congestionControl(congestion); err != nil {
		return err
	}
	if !within(size, 1, maxDownload) {
		return fmt.Errorf("a download cannot have %d bytes; use 1 to %d", size, maxDownload)
	}
	l.say("%s downloads %d bytes from %s, which sends with %s", j.from.name, size, j.words, congestion)
	file := url.URL{Scheme: "http", Host: net.JoinHostPort(j.host, filePort), Path: fmt.Sprint("/bytes/", size), RawQuery: "congestion=" + congestion}
	l.start(j, func(ctx context.Context) {
		start := time.Now()
		got, err := fetch(ctx, j.from.host, file.String())
		if err != nil {
			l.say("the download from %s to %s failed after %d bytes: %v", j.words, j.from.name, got, cause(err))
			return
		}
		seconds := max(time.Since(start), time.Microsecond).Seconds()
		l.say("%s has downloaded %d bytes from %s in %.2f s, at %.2f Mbit/s", j.from.name, got, j.words, seconds, float64(got)*8/1e6/seconds)
	})
	return nil
}

// fetch returns how many bytes came. It gives up when none has for a while.
func fetch(ctx context.Context, from *sixstack.Host, file string) (got int, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stalled := time.AfterFunc(patience, func() { cancel(fmt.Errorf("nothing has arrived for %v", patience)) })
	defer stalled.Stop()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, file, nil)
	if err != nil {
		return 0, err
	}
	// The transport's own context would let a dial outlast the request.
	dial := func(_ context.Context, network, address string) (net.Conn, error) {
		return from.DialContext(ctx, network, address)
	}
	response, err := (&http.Transport{DialContext: dial, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return 0, cmp.Or(context.Cause(ctx), err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return 0, fmt.Errorf("the server answers %s with status %d", request.URL.Path, response.StatusCode)
	}
	body, buffer := io.LimitReader(response.Body, maxDownload), make([]byte, 32<<10)
	for {
		n, err := body.Read(buffer)
		if got += n; errors.Is(err, io.EOF) {
			return got, nil
		} else if err != nil {
			return got, cmp.Or(context.Cause(ctx), err)
		}
		stalled.Reset(patience)
	}
}
