package fabric

import (
	"encoding/binary"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// An arrival is a packet that has reached a host.
type arrival struct {
	due   time.Duration
	frame string
}

// singlesOf returns the packets that a frame stands for.
func singlesOf(f *packet.Frame) (arrivals []arrival) {
	var singles packet.List
	for f.Clone().Split(&singles); singles.Len() > 0; {
		s := singles.Pop()
		arrivals = append(arrivals, arrival{f.Meta().Due, string(s.Bytes())})
		s.Release()
	}
	return arrivals
}

// sendTCP has a host send a payload in segments of a size: as one GSO frame, or one by one.
func (r *rig) sendTCP(at time.Duration, from int, e packet.Envelope, port uint16, payload []byte, size int, whole bool) {
	send := func(part []byte, offset int) *packet.Frame {
		header := [packet.TCPLen]byte{byte(port >> 8), byte(port), 0, 2, 12: 5 << 4, packet.ACK}
		binary.BigEndian.PutUint32(header[4:], uint32(offset))
		e.ID = uint16(offset / size)
		f := r.shards[0].Pool().NewIP(e, packet.TCP, header[:], part)
		f.Meta().Due = at
		r.Hosts[from].Transmit(1, f)
		return f
	}
	if whole {
		send(payload, 0).MarkGSO(uint16(size))
	}
	for offset := 0; !whole && offset < len(payload); offset += size {
		send(payload[offset:min(offset+size, len(payload))], offset)
	}
}

// A GSO frame crosses some links whole, and the others as segments that share its
// payload. Each packet must fare exactly as if its host had sent it by itself.
func TestGSOFramesFareAsTheirPacketsWould(t *testing.T) {
	type queueing struct {
		at             time.Duration
		port           topo.Port
		packets, bytes int
		dropped        bool
	}
	type outcome struct {
		arrivals map[string][]arrival
		queues   map[string][]queueing
		drops    tppswitch.Drops
	}
	_, gateway := topo.Gateway()
	run := func(seed uint64, whole bool) (o outcome, marked int) {
		rng := rand.New(rand.NewPCG(seed, 0))
		top, _ := topo.Generate("linear,3,2")
		for i := range top.Links {
			shape := topo.Shape{Delay: time.Duration(rng.IntN(3)) * 7 * time.Microsecond}
			if top.Host(top.Links[i].A.Node) == nil || rng.IntN(2) == 0 {
				shape.Rate = topo.Rate(1+rng.IntN(10)) * topo.Gbps
				shape.Queue, shape.ECN = topo.Size{Packets: 10 + rng.IntN(60)}, topo.Size{Packets: 5 + rng.IntN(20)}
				shape.Loss, shape.Duplicate, shape.Corrupt = 0.01, 0.01, topo.Probability(rng.IntN(2))*0.01
			}
			top.Links[i].Forward, top.Links[i].Reverse = shape, shape
		}
		r := newRig(t, top, Config{Seed: seed})
		r.shards[0].SetShortcuts(true)
		o = outcome{arrivals: map[string][]arrival{}, queues: map[string][]queueing{}}
		r.delivered = func(h *Host, f *packet.Frame) {
			singles := singlesOf(f)
			marked += len(singles) * int(f.Headers().TOS&1)
			o.arrivals[h.name] = append(o.arrivals[h.name], singles...)
		}
		for _, sw := range r.Switches {
			sw.sw.Observe(func(e tppswitch.Event) {
				for range e.Packets {
					o.queues[sw.name] = append(o.queues[sw.name], queueing{e.Time, e.Out, e.PacketsAhead, e.BytesAhead, e.Dropped})
				}
			})
		}
		pool := r.shards[0].Pool()
		for at := time.Duration(0); at < 3*time.Millisecond; at += time.Duration(1 + rng.IntN(60_000)) {
			from, size := rng.IntN(6), 100+rng.IntN(1349)
			to := (from + 1 + rng.IntN(5)) % 6
			payload := make([]byte, 1+rng.IntN(40*size))
			_, _ = rand.NewChaCha8([32]byte{byte(at)}).Read(payload)
			e := packet.Envelope{EthDst: gateway, Src: r.top.Hosts[from].IP.Addr(), Dst: r.top.Hosts[to].IP.Addr(), TOS: 2}
			r.sendTCP(at, from, e, 1, payload, size, whole)
			r.advance(at)
		}
		r.advance(time.Second)
		if pool.Live() != 0 {
			t.Errorf("seed %d: %d frames leaked", seed, pool.Live())
		}
		o.drops = r.Drops()
		return o, marked
	}
	full, marked := uint64(0), 0
	for seed := range uint64(12) {
		want, _ := run(seed, false)
		got, marks := run(seed, true)
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("seed %d: the same arrivals %v, the same queues %v; drops %v and %v", seed,
				reflect.DeepEqual(got.arrivals, want.arrivals), reflect.DeepEqual(got.queues, want.queues), got.drops, want.drops)
		}
		full, marked = full+got.drops[tppswitch.DropQueueFull], marked+marks
	}
	if full < 1000 || marked < 1000 {
		t.Errorf("only %d packets found a queue full, and %d were marked", full, marked)
	}
}
