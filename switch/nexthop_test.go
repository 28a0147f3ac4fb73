package tppswitch

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/switch/tpp"
	"github.com/tppnet/tppnet/topo"
)

// Whenever NextHop names a port, the frame goes there and nothing else happens.
func TestNextHopForetellsReceive(t *testing.T) {
	for _, mode := range []topo.SwitchMode{topo.ModeRouter, topo.ModeBridge} {
		r := newRig(t, topo.Shape{MTU: 1000}, func(c *Config) {
			c.Switch.Mode, c.Switch.Ageing = mode, time.Second
			c.Switch.Routes = append(c.Switch.Routes, topo.Route{To: prefix("10.0.5.0/24"), Ports: []topo.Port{1, 3, 4}})
			c.Switch.Rules = []topo.Rule{
				{Match: topo.Match{DstPort: topo.Exactly(1)}, Action: topo.Action{Drop: true}},
				{Match: topo.Match{DstPort: topo.Exactly(2)}, Action: topo.Action{Output: 3}},
				{Match: topo.Match{DstPort: topo.Exactly(3)}},
			}
		})
		rng, foretold := rand.New(rand.NewPCG(1, 1)), 0
		for range 3000 {
			r.at += time.Duration(rng.IntN(100)) * time.Millisecond
			in, to := topo.Port(1+rng.IntN(4)), 1+rng.IntN(6)
			e := envelope([]string{fmt.Sprintf("10.0.%d.1", to), switchIP.String()}[rng.IntN(10)/9])
			e.TTL, e.EthSrc[5] = uint8(1+rng.IntN(10)), byte(in)+byte(rng.IntN(10)/9)
			if (mode == topo.ModeBridge) != (rng.IntN(10) == 0) {
				e.EthDst = topo.MAC{2, 0, 0, 0, 0, byte(to)}
			}
			port := []uint16{1, 2, 3, 4, 4, 4, 4, tpp.UDPPort}[rng.IntN(8)]
			f := r.pool.NewUDP(e, uint16(rng.IntN(100)), port, make([]byte, rng.IntN(1200)))

			before := r.Stats(r.at)
			next := r.NextHop(r.at, in, (*Frame)(f))
			if !reflect.DeepEqual(r.Stats(r.at), before) {
				t.Fatal("NextHop changed the switch")
			}
			r.Receive(r.at, in, (*Frame)(f))
			after := r.Stats(r.at)
			alone := after.Made == before.Made && after.Version == before.Version && after.Drops.Total() == before.Drops.Total()
			for _, p := range r.ports {
				alone = alone && r.Waiting(p.Number) == (p.Number == next)
				for r.Waiting(p.Number) {
					(*packet.Frame)(r.Dequeue(r.at, p.Number)).Release()
				}
			}
			if next != 0 && !alone {
				t.Fatalf("%v: %+v from port %d to UDP port %d did not just go to port %d", mode, e, in, port, next)
			}
			foretold += int(min(next, 1))
		}
		if foretold < 300 {
			t.Errorf("%v: only %d frames were foretold", mode, foretold)
		}
	}
}
