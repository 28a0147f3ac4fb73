package netsight_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tppnet/tppnet/apps/netsight"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

func TestEachViolationNamesItsCulprit(t *testing.T) {
	tenants := map[string][]string{"red": {"H2", "h3"}, "blue": {"h4"}}
	for _, c := range []struct {
		violation netsight.Violation
		policy    netsight.Policy
		at, to    string // the wrong rule
	}{
		{netsight.Isolation, netsight.Policy{Tenants: tenants}, "s3", "h4"},
		{netsight.MissedWaypoint, netsight.Policy{Waypoints: []netsight.Waypoint{{To: []string{"h3"}, Via: []string{"s2"}}}}, "s1", "s4"},
		{netsight.LongPath, netsight.Policy{MaxHops: 3}, "s1", "s4"},
		{netsight.Loop, netsight.Policy{MaxHops: 3}, "s3", "s2"},
		{netsight.ForbiddenDrop, netsight.Policy{Drops: []tppswitch.DropReason{tppswitch.DropRule}}, "s2", ""},
		{netsight.ForbiddenPath, netsight.Policy{Forbidden: []*netsight.Pattern{netsight.MustParsePattern("s5 s3")}}, "s1", "s4"},
	} {
		simulate(t, ring, 1, func(r *rig) {
			var raised []netsight.Alarm
			var when time.Duration
			w := must(netsight.NewWatch(r.top, c.policy, func(a netsight.Alarm) { raised, when = append(raised, a), r.Now() }))
			r.record(netsight.Config{}, w)
			r.send("h2", "h3", 80, 5)
			r.send("h1", "h4", 81, 5) // from a host of no tenant
			r.collect()
			culprit, planted := r.rule(c.at, c.to), r.Now()
			r.send("h2", "h3", 80, 7)
			r.collect()
			alarms := w.Alarms()
			if len(alarms) != 1 || len(raised) != 1 || alarms[0].Violation != c.violation || alarms[0].Culprit != culprit || alarms[0].Packets != 7 {
				t.Fatalf("got %+v, want 7 of %s by %v", alarms, c.violation, culprit)
			}
			if seen := raised[0].Evidence.Time; seen < planted || when > seen+110*time.Millisecond {
				t.Errorf("%s was planted at %v, seen at %v and raised at %v", c.violation, planted, seen, when)
			}
		})
	}
}

func TestTalkingToAnotherTenantIsBlamedOnTheFirstSwitch(t *testing.T) {
	simulate(t, ring, 1, func(r *rig) {
		w := r.watch(netsight.Config{}, netsight.Policy{Tenants: map[string][]string{"red": {"h2", "h3"}, "blue": {"h3", "h4"}}})
		r.send("h2", "h3", 80, 1)
		r.send("h2", "h4", 80, 1)
		r.collect()
		if got, want := fmt.Sprint(w.Alarms()), fmt.Sprintf("[isolation: s1 entry %d: a packet from h2 (red) reached h4 (blue)]", r.route("s1", "h4")); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}

func TestAHistoryThatIsCutShortBlamesNobodyFalsely(t *testing.T) {
	simulate(t, ring, 1, func(r *rig) {
		w := r.watch(netsight.Config{Hops: 1}, netsight.Policy{Waypoints: []netsight.Waypoint{{Via: []string{"s2"}}}})
		r.send("h2", "h3", 81, 1)
		r.rule("s3", "s2")
		r.send("h2", "h3", 80, 1)
		r.collect()
		if a := w.Alarms(); len(a) != 1 || a[0].Violation != netsight.Loop || a[0].Culprit != (netsight.Culprit{}) || !strings.Contains(a[0].Detail, "record more hops") {
			t.Error(a)
		}
	})
}

// On any topology, with bursts that overflow its queues: no alarm while it is
// healthy, and then the lossy link, its exact losses, the loop, and nothing else.
func TestRandomFaultsInCongestedNetworks(t *testing.T) {
	generators := []string{"fattree,4", "torus,3,3", "tree,2,3", "leafspine,3,2,2", "linear,5,2"}
	for seed := range uint64(30) {
		text := fmt.Sprintf("{generate: '%s', defaults: {link: {rate: 20Mbps, delay: 100us, jitter: 50us, queue: 12}}}", generators[seed%5])
		simulate(t, text, seed, func(r *rig) {
			random := rand.New(rand.NewPCG(seed, 0))
			w := r.watch(netsight.Config{Losses: true, Every: 1 + int(seed%2)}, netsight.Policy{MaxHops: r.Paths().Diameter()})
			host := func() string { return r.top.Hosts[random.IntN(len(r.top.Hosts))].Name }
			bursts := func() {
				for range 6 {
					to := host()
					for range 4 {
						r.send(host(), to, 81, 12)
					}
					time.Sleep(5 * time.Millisecond)
				}
			}
			for _, h := range r.top.Hosts {
				r.send(h.Name, host(), 80, 4)
			}
			bursts()
			healthy := r.collect()
			if r.Drops()[tppswitch.DropQueueFull] == 0 || len(w.Alarms()) > 0 {
				t.Fatalf("seed %d: drops %v, alarms %v", seed, r.Drops(), w.Alarms())
			}
			h := healthy[slices.IndexFunc(healthy, func(h netsight.History) bool { return h.Drop == nil && h.Flow.Dst.Port() == 80 && len(h.Hops) > 1 })]
			i := 1 + random.IntN(len(h.Hops)-1)
			from, to := h.Hops[i-1], h.Hops[i]
			trickle := func(count int) {
				for range count {
					r.send(h.Sender, h.Receiver, 80, 1)
					time.Sleep(2 * time.Millisecond)
				}
				r.collect()
			}
			lost := r.lose(from.Switch, to.Switch, 0.1)
			bursts()
			trickle(100)
			r.lose(from.Switch, to.Switch, 0)
			trickle(20)
			link := netsight.Culprit{Link: netsight.Link{From: from.Switch, Out: from.Out, To: to.Switch, In: to.In}}
			if a := w.Alarms(); len(a) != 1 || a[0].Violation != netsight.SilentLoss || a[0].Culprit != link || a[0].Packets != lost() {
				t.Fatalf("seed %d: %v lost %d: %+v", seed, link, lost(), a)
			}
			loop := r.rule(to.Switch, from.Switch)
			trickle(12)
			if a := w.Alarms(); len(a) != 2 || a[1].Violation != netsight.Loop || a[1].Culprit != loop {
				t.Fatalf("seed %d: %v makes a loop: %v", seed, loop, a)
			}
		})
	}
}

func TestLossesAreCountedPastTheCountersWrap(t *testing.T) {
	simulate(t, ring, 1, func(r *rig) {
		w := r.watch(netsight.Config{Losses: true, Every: 20}, netsight.Policy{MaxLost: 1000})
		lost := r.lose("s2", "s3", 0.9)
		for i := range 160 {
			if r.send("h5", "h3", 80, 500); i == 1 && len(r.collect()) > 0 && len(w.Alarms()) > 0 {
				t.Errorf("an alarm for %d packets", lost())
			}
			time.Sleep(10 * time.Millisecond)
		}
		r.lose("s2", "s3", 0)
		r.send("h5", "h3", 80, 500)
		r.collect()
		if a := w.Alarms(); lost() < 1<<16 || len(a) != 1 || a[0].Packets != lost() {
			t.Errorf("%d were lost: %+v", lost(), a)
		}
	})
}

func TestAPolicysMistakesAreAllReported(t *testing.T) {
	_, err := netsight.NewWatch(must(topo.Generate("fattree,4")), netsight.Policy{
		Tenants:   map[string][]string{"red": {"h1", "h111"}},
		Waypoints: []netsight.Waypoint{{Via: []string{"cor1"}}, {}},
		Forbidden: []*netsight.Pattern{netsight.MustParsePattern("core*")},
		MaxHops:   -1,
	}, nil)
	for _, want := range []string{`tenant red: there is no host "h111"`, "did you mean core1?", "waypoint 2: name a switch", "write core%", "MaxHops"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
