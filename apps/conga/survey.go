package conga

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/tppnet/tppnet/hostagent"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

const (
	surveyInterval = time.Second
	// A probe that goes another way brings the next survey forward, but not to
	// within this time of the last.
	leastSurveyInterval = 20 * time.Millisecond
	surveyAttempts      = 4
	forgetAfter         = 10 * time.Second

	mostTags = 64
	// So many tags are tried when the first gets no reply.
	blindTags = 4
)

// A finding is where a tag led.
type finding struct {
	hops []hop
	rtt  time.Duration
	err  error
}

type hop struct {
	link       tppswitch.LinkID
	capacity   topo.Rate
	toHost     bool
	alternates int
}

func (b *Balancer) keepSurveying(d *destination) {
	for first := true; ; first = false {
		findings := b.explore(d)
		b.mu.Lock()
		b.adopt(d, findings)
		if b.in.Now()-d.used > forgetAfter {
			delete(b.destinations, d.addr)
			close(d.forgotten)
		}
		b.mu.Unlock()
		if first {
			close(d.surveyed)
		}
		if !b.pause(d, leastSurveyInterval, nil) || !b.pause(d, surveyInterval-leastSurveyInterval, d.moved) {
			return
		}
	}
}

// explore returns what tags 1, 2 and so on find. A switch takes the tag modulo its
// number of ways, so the paths repeat after the least common multiple of those.
func (b *Balancer) explore(d *destination) (findings []finding) {
	for period, want := 1, 1; len(findings) < want; {
		known := len(findings)
		findings = append(findings, make([]finding, want-known)...)
		var tries sync.WaitGroup
		for i := known; i < want; i++ {
			tries.Go(func() { findings[i] = b.try(hostagent.Path{To: d.addr, Tag: hostagent.PathTag(i + 1)}) })
		}
		tries.Wait()
		for _, f := range findings[known:] {
			for _, h := range f.hops {
				period = min(lcm(period, max(h.alternates, 1)), mostTags)
			}
		}
		if want = period; findings[0].err != nil {
			want = max(want, blindTags)
		}
	}
	return findings
}

func lcm(a, b int) int {
	multiple := a
	for multiple%b != 0 {
		multiple += a
	}
	return multiple
}

func (b *Balancer) try(way hostagent.Path) finding {
	const facesHost = 1 << 2 // in [Link:Status]
	start := b.in.Now()
	result, err := b.in.Run(context.Background(), way, b.survey)
	f := finding{rtt: b.in.Now() - start, err: err}
	if err != nil {
		return f
	}
	for _, r := range result.Hops {
		id, _ := r.Get("Link:ID")
		status, _ := r.Get("Link:Status")
		capacity, _ := r.Get("Link:Capacity")
		alternates, _ := r.Get("PacketMetadata:AlternateRoutes")
		f.hops = append(f.hops, hop{tppswitch.LinkID(id), topo.Rate(capacity) * topo.Kbps, status&facesHost != 0, int(alternates)})
	}
	return f
}

// adopt makes a destination's table of the lowest tag for each path. A tag without
// a reply keeps the path that it had, for the probes to judge.
func (b *Balancer) adopt(d *destination, findings []finding) {
	var paths table
	for i, f := range findings {
		tag := hostagent.PathTag(i + 1)
		p := d.paths.find(tag)
		if f.err == nil {
			if found := b.pathOf(tag, f); p == nil || !slices.Equal(p.hops, found.hops) {
				p = found
			}
		}
		if p != nil && !slices.ContainsFunc(paths, func(other *path) bool { return slices.Equal(other.hops, p.hops) }) {
			paths = append(paths, p)
		}
	}
	d.paths, d.surveyErr = paths, findings[0].err
	d.surveyBytes = 2 * len(findings) * hostagent.Path{Tag: 1}.WireSize(b.survey)
}

func (b *Balancer) pathOf(tag hostagent.PathTag, f finding) *path {
	p := &path{tag: tag, rtt: f.rtt}
	for _, h := range f.hops {
		l := b.links[h.link]
		if !h.toHost {
			if l == nil {
				l = &link{id: h.link}
				b.links[h.link] = l
			}
			l.capacity = h.capacity
		}
		p.hops, p.links = append(p.hops, h.link), append(p.links, l)
	}
	return p
}
