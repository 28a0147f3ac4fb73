package emu

import (
	"net/netip"
	"time"

	"github.com/tppnet/tppnet/internal/fabric"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// A Switch is a switch of a running network.
type Switch struct {
	network *Network
	spec    *topo.Switch
	model   *fabric.Switch
	err     error
}

// Switch returns the switch of that name. If there is none, it returns a Switch
// whose every operation fails with an error that wraps [ErrNotFound].
func (n *Network) Switch(name string) *Switch {
	node, ok := n.names.find(name)
	if !ok || node.host {
		return &Switch{network: n, spec: &topo.Switch{Name: name}, err: n.names.lacks("switch", name, n.names.all[len(n.hosts):])}
	}
	return &Switch{network: n, spec: &n.top.Switches[node.index], model: n.fabric.Switch(node.name)}
}

// Switches returns the switches in the topology's order.
func (n *Network) Switches() []*Switch {
	switches := make([]*Switch, len(n.top.Switches))
	for i, spec := range n.top.Switches {
		switches[i] = n.Switch(spec.Name)
	}
	return switches
}

// Err returns nil unless the topology has no such switch.
func (s *Switch) Err() error { return s.err }

// Name returns the switch's name.
func (s *Switch) Name() string { return s.spec.Name }

// ID returns the switch's [Switch:SwitchID].
func (s *Switch) ID() topo.SwitchID { return s.spec.ID }

// IP returns the address at which the switch answers.
func (s *Switch) IP() netip.Addr { return s.spec.IP }

// Do calls fn between two packets, with the network's time and the switch itself:
// its tables, registers and observers. Traffic waits meanwhile, so fn should be
// brief. Neither fn nor anything that it installs may use the network, and fn must
// not keep sw. After the network has closed, fn sees the switch as it was left.
func (s *Switch) Do(fn func(now time.Duration, sw *tppswitch.Switch) error) (err error) {
	if s.err != nil {
		return s.err
	}
	s.model.Do(func(now time.Duration, sw *tppswitch.Switch) { err = fn(now, sw) })
	return err
}

// Update changes the switch's rules and routes, all at once or not at all, while
// traffic flows. The limits of [Switch.Do] hold for change.
func (s *Switch) Update(change func(*tppswitch.Tx) error) error {
	return s.Do(func(now time.Duration, sw *tppswitch.Switch) error { return sw.Update(now, change) })
}

// Down takes the switch down, with all its links. Its tables and registers stay.
func (s *Switch) Down() error { return s.network.change(s.err, func() { s.model.SetUp(false) }) }

// Up undoes [Switch.Down].
func (s *Switch) Up() error { return s.network.change(s.err, func() { s.model.SetUp(true) }) }

// Command is [os/exec.Command] in the switch's namespace, where port 3 is the
// interface p3. The namespace has no addresses, and is of use to tools that look.
func (s *Switch) Command(name string, args ...string) *Cmd {
	if s.err == nil {
		s.model.Watch()
	}
	inside := &Host{network: s.network, spec: &topo.Host{Name: s.spec.Name}, err: s.err}
	return inside.Command(name, args...)
}
