package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/emu/congestion"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/topo"
)

const (
	controlSysctl = "net.ipv4.tcp_congestion_control"
	minRTOSysctl  = "net.ipv4.tcp_rto_min_us"
)

// chooseControls returns the congestion controls to run, each of which the hosts have.
func (s *study) chooseControls(ctx context.Context, r *experiment.Run) (controls []string, err error) {
	if r.Given("cc") {
		for _, name := range splitList(s.controlList) {
			if slices.Contains(controls, name) {
				return nil, fmt.Errorf("-cc names %s twice; name it once", name)
			}
			if err := tryControl(ctx, r, name); err != nil {
				return nil, fmt.Errorf("-cc %s: %w", name, err)
			}
			controls = append(controls, name)
		}
		return controls, nil
	}
	var missing []string
	for _, name := range []string{"cubic", "dctcp", "hpcc", "reno"} {
		switch {
		case name == "reno" && len(controls) > 1:
		case tryControl(ctx, r, name) == nil:
			controls = append(controls, name)
		default:
			missing = append(missing, name)
		}
	}
	if len(controls) == 0 {
		return nil, tryControl(ctx, r, "reno")
	}
	if len(missing) > 0 {
		say(r, "This kernel has no %s, so the run is of %s. With -virtual it has them all.", strings.Join(missing, " or "), strings.Join(controls, " and "))
	}
	return controls, nil
}

// tryControl says why the run's kind of host cannot use a congestion control, if so.
func tryControl(ctx context.Context, r *experiment.Run, name string) error {
	_, inMemory := congestion.Lookup(name)
	if r.Virtual() {
		if !inMemory {
			return fmt.Errorf("in-memory hosts have no such congestion control; choose from %s", strings.Join(congestion.Names(), ", "))
		}
		return nil
	}
	n, err := emu.Start(ctx, &topo.Topology{
		Hosts:    []topo.Host{{Name: "h1", Sysctls: map[string]string{controlSysctl: name}}},
		Switches: []topo.Switch{{Name: "s1"}},
		Links:    []topo.Link{{A: topo.Endpoint{Node: "h1"}, B: topo.Endpoint{Node: "s1"}}},
	})
	switch {
	case err == nil:
		return n.Close()
	case ctx.Err() != nil:
		return ctx.Err()
	}
	// What comes before the sysctl is about the trial's network, which is not the user's.
	if _, cause, ok := strings.Cut(err.Error(), controlSysctl+": "); ok {
		err = errors.New(cause)
	}
	if inMemory && !strings.Contains(err.Error(), "-virtual") {
		return fmt.Errorf("%w; or add -virtual", err)
	}
	return err
}

// Within a data centre's round trip, Linux's 200 ms would drown all else.
const dataCentreRoundTrip, dataCentreRTO = 200 * time.Microsecond, 5 * time.Millisecond

func (s *study) chooseTimers(r *experiment.Run) {
	setsRTO := func(h topo.Host) bool { return h.Sysctls[minRTOSysctl] != "" }
	if rtt := s.paths.roundTrip; s.minRTO == 0 && r.Virtual() && rtt > 0 && rtt < dataCentreRoundTrip && !slices.ContainsFunc(r.Topology.Hosts, setsRTO) {
		s.minRTO = dataCentreRTO
		say(r, "Round trips are at most %v, so the least retransmission timeout is %v and not Linux's 200ms. Choose another with -rto-min.", rtt, s.minRTO)
	}
	if r.Virtual() {
		s.stall = cmp.Or(s.stall, 20*time.Minute) // by then TCP has given up, and says why
	} else {
		s.stall = cmp.Or(s.stall, 10*time.Second)
	}
	if slices.ContainsFunc(r.Topology.Hosts, func(h topo.Host) bool { return h.Sysctls[controlSysctl] != "" }) {
		say(r, "The congestion controls of -cc take the place of those in the topology.")
	}
}

// configure returns a copy of the topology that is set up for a congestion control.
func (s *study) configure(r *experiment.Run, base *topo.Topology, control string) (*topo.Topology, error) {
	top, err := base.Resolve()
	if err != nil {
		return nil, err
	}
	for i := range top.Hosts {
		sysctls := map[string]string{}
		maps.Copy(sysctls, top.Hosts[i].Sysctls)
		sysctls[controlSysctl] = control
		if s.minRTO > 0 {
			sysctls[minRTOSysctl] = strconv.FormatInt(s.minRTO.Microseconds(), 10)
		}
		top.Hosts[i].Sysctls = sysctls
	}
	if d, _ := congestion.Lookup(control); d.NeedsECN && !marks(top) {
		least, most := s.setThresholds(top)
		from := strconv.Itoa(least)
		if most > least {
			from += " to " + strconv.Itoa(most)
		}
		say(r, "The topology has no ECN threshold, so for %s its queues mark from %s packets.", control, from)
	}
	return top, nil
}

func marks(top *topo.Topology) (found bool) {
	eachShape(top, func(shape *topo.Shape) {
		found = found || shape.ECN != topo.Size{} || slices.ContainsFunc(shape.Queues, func(q topo.Queue) bool { return q.ECN != topo.Size{} })
	})
	return found
}

// setThresholds gives each link an ECN threshold, and returns their range in packets. It is
// the greatest of the 20 packets of DCTCP's paper, the 30 kB for each 10 Gb/s of HPCC's, and
// a sixth of the bandwidth-delay product, where DCTCP needs a seventh. It leaves half the
// queue free.
func (s *study) setThresholds(top *topo.Topology) (least, most int) {
	const frame, fewest, queueTime = 1514, 20, 24 * time.Microsecond
	eachShape(top, func(shape *topo.Shape) {
		if shape.MeanRate() == 0 {
			return // it has no queue to speak of
		}
		limit := shape.Queue
		if len(shape.Queues) > 0 {
			limit = cmp.Or(shape.Queues[0].Limit, limit)
		}
		room := cmp.Or(limit.Packets, limit.Bytes/frame, topo.DefaultQueue)
		wanted := float64(shape.MeanRate()) / 8 * max(queueTime, s.paths.roundTrip/6).Seconds() / frame
		packets := max(int(min(max(wanted, fewest), float64(room/2))), 1)
		shape.ECN = topo.Size{Packets: packets}
		least, most = min(cmp.Or(least, packets), packets), max(most, packets)
	})
	return least, most
}
