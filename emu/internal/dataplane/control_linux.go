package dataplane

import (
	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/emu/internal/fabric"
)

// portsOf returns the ports of those ends that have one.
func (d *Dataplane) portsOf(ends ...*fabric.End) (ports []*Port) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, e := range ends {
		if p := d.ports[e]; p != nil {
			ports = append(ports, p)
		}
	}
	return ports
}

// SetPaused says whether what a host sends at an end is left to wait in its port.
func (d *Dataplane) SetPaused(end *fabric.End, paused bool) (err error) {
	d.onWorkers(d.portsOf(end), func(w *worker, p *Port) {
		if paused {
			w.unwatch(p)
		} else {
			err = w.watch(p)
		}
	})
	return err
}

// ClearErrors takes away the error that a socket holds once its interface has been
// down, and that would fail its next call.
func (d *Dataplane) ClearErrors(ends ...*fabric.End) {
	for _, p := range d.portsOf(ends...) {
		clearError(p.fd)
	}
}

// UseQdiscs has a switch's ports, also those to come, send the way that other sockets
// do. That is slower, but tcpdump sees their frames, and a qdisc acts on them.
func (d *Dataplane) UseQdiscs(name string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.watched[name] = true
	for _, p := range d.ports {
		if p.node() == name {
			p.useQdisc()
		}
	}
}

// node names the node in whose namespace the port lies, if that is a switch.
func (p *Port) node() string {
	if p.host != nil {
		return p.end.Peer().At().Node
	}
	return p.end.At().Node
}

func (p *Port) useQdisc() {
	_ = unix.SetsockoptInt(p.fd, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 0) // it could be set before
}
