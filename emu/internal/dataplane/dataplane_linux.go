package dataplane

import (
	"cmp"
	"runtime"
	"sync"
	"time"

	"github.com/tppnet/tppnet/emu/internal/fabric"
	"github.com/tppnet/tppnet/emu/internal/namespace"
	"github.com/tppnet/tppnet/internal/packet"
)

// A Dataplane is a fabric's running workers.
type Dataplane struct {
	fabric  *fabric.Fabric
	workers []*worker
	stalls  stallLog

	mu          sync.Mutex
	ports       map[*fabric.End]*Port // nil once closed
	watched     map[string]bool       // the switches whose ports use their qdiscs
	since, till time.Duration
	drops       KernelDrops
}

// Start gives each of a fabric's shards a worker.
func Start(f *fabric.Fabric, config Config) (*Dataplane, error) {
	d := &Dataplane{fabric: f, ports: make(map[*fabric.End]*Port), watched: make(map[string]bool)}
	for _, shard := range f.Shards() {
		w, err := newWorker(f, shard, &d.stalls)
		if err != nil {
			for _, w := range d.workers {
				w.close()
			}
			return nil, err
		}
		w.config = config
		shard.SetWorker(w)
		d.workers = append(d.workers, w)
	}
	addProcs(len(d.workers))
	for _, w := range d.workers {
		namespace.Go(w.run)
	}
	return d, nil
}

var procs sync.Mutex

// addProcs changes GOMAXPROCS by the number of workers. A worker holds one of
// the runtime's processors even while it sleeps, and if it had to queue for one
// behind the program's goroutines it could be 10 ms late.
func addProcs(n int) {
	procs.Lock()
	defer procs.Unlock()
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0)+n, 1))
}

// Plug has the workers serve ports, and takes them over even if it fails.
func (d *Dataplane) Plug(ports []*Port) (err error) {
	d.mu.Lock()
	for _, p := range ports {
		d.ports[p.end] = p
		if d.watched[p.node()] {
			p.useQdisc()
		}
	}
	d.mu.Unlock()
	d.onWorkers(ports, func(w *worker, p *Port) { err = cmp.Or(err, w.plug(p)) })
	for _, w := range d.workers {
		w.Apply(func(packet.Time) { w.makeSpareFrames() })
	}
	return err
}

// Unplug takes the ports of ends away from the workers, and returns them to be
// closed.
func (d *Dataplane) Unplug(ends []*fabric.End) (ports []*Port) {
	d.mu.Lock()
	for _, e := range ends {
		if p := d.ports[e]; p != nil {
			d.collectPort(p)
			delete(d.ports, e)
			ports = append(ports, p)
		}
	}
	d.mu.Unlock()
	d.onWorkers(ports, (*worker).unplug)
	return ports
}

// onWorkers has each port's worker call fn for it.
func (d *Dataplane) onWorkers(ports []*Port, fn func(*worker, *Port)) {
	for _, w := range d.workers {
		w.Apply(func(packet.Time) {
			for _, p := range ports {
				if p.end.Shard() == w.shard {
					fn(w, p)
				}
			}
		})
	}
}

// Close stops the workers and closes the ports. Call it once.
func (d *Dataplane) Close() {
	for _, w := range d.workers {
		w.stop.Store(true)
		w.Wake()
	}
	for _, w := range d.workers {
		<-w.stopped
	}
	addProcs(-len(d.workers))

	d.mu.Lock()
	defer d.mu.Unlock()
	d.collect()
	var ports []*Port
	for _, p := range d.ports {
		ports = append(ports, p)
	}
	ClosePorts(ports)
	d.ports = nil
	for _, w := range d.workers {
		w.close()
	}
}

// ClosePorts closes ports. Closing an AF_PACKET socket sleeps for some
// milliseconds while the kernel waits for its readers, and one such wait serves
// all who are waiting, so many threads share the work.
func ClosePorts(ports []*Port) {
	const mostThreads = 256
	queue := make(chan *Port, len(ports))
	for _, p := range ports {
		queue <- p
	}
	close(queue)
	var closing sync.WaitGroup
	for range min(len(queue), mostThreads) {
		closing.Add(1)
		namespace.Go(func() {
			defer closing.Done()
			for p := range queue {
				p.close()
			}
		})
	}
	closing.Wait()
}
