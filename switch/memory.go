package tppswitch

import (
	"time"

	"github.com/tppnet/tppnet/switch/tpp"
)

// memory is the words that belong to applications and vendors.
type memory struct {
	registers [tpp.NumStages][tpp.StageRegisters]uint64
	sram      [tpp.NumStages]*[tpp.StageSRAMWords]uint64 // made on the first write
	vendor    map[tpp.Address]*vendorWord
	draft     draft
}

// outside returns the word at an address as it is seen without a packet.
func (s *Switch) outside(now time.Duration, a tpp.Address) (*transit, *word, place, error) {
	s.advance(now)
	t := &transit{s: s}
	if w, at := t.resolve(a); w != nil {
		return t, w, at, nil
	}
	switch slots[a].scope {
	case scopePacket, scopeInLink:
		return nil, nil, place{}, s.errorf(ErrNotFound, "[%v] exists only for a packet", a)
	case scopeOutLink, scopeOutQueue, scopeOutNamedQueue:
		return nil, nil, place{}, s.errorf(ErrNotFound, "[%v] needs a port, as in [%v]", a, a.OnPort(1))
	}
	return nil, nil, place{}, s.errorf(ErrNotFound, "there is no word at [%v]", a)
}

// Read returns all 64 bits of a word. There is no packet, so Link and Queue
// words must name their port: see [tpp.Address.OnPort].
func (s *Switch) Read(now time.Duration, a tpp.Address) (uint64, error) {
	t, w, at, err := s.outside(now, a)
	if err != nil {
		return 0, err
	}
	return w.read(t, at), nil
}

// Write sets a writable word, even while TPPs may not write. It also sets any
// vendor's word that is not computed, and defines a read-only one if need be.
func (s *Switch) Write(now time.Duration, a tpp.Address, value uint64) error {
	if v := s.vendor[a]; v != nil && v.Compute == nil {
		v.Value = value
		return nil
	} else if v == nil && a >= tpp.VendorBase {
		return s.DefineVendor(a, VendorRegister{Value: value})
	}
	t, w, at, err := s.outside(now, a)
	switch {
	case err != nil:
		return err
	case w.write == nil:
		return s.errorf(ErrReadOnly, "[%v] cannot be written", a)
	case !w.write(t, at, value):
		return s.errorf(ErrInvalid, "[%v] cannot hold %d", a, value)
	}
	return nil
}

// Clear zeroes the registers, SRAM and writable vendor words from first to last,
// inclusive. A Link or InLink address clears that word on all ports. Other words
// are left alone.
func (s *Switch) Clear(first, last tpp.Address) {
	t := &transit{s: s}
	for i := int(first); i <= int(last); i++ {
		a, ports := tpp.Address(i), []*port{nil}
		switch slots[a].scope {
		case scopeOutLink, scopeInLink:
			ports = s.ports
		case scopeOutQueue, scopeOutNamedQueue, scopeNamedQueue:
			continue
		}
		for _, p := range ports {
			t.in, t.out = p, p
			if w, at := t.resolve(a); w != nil && w.write != nil {
				w.write(t, at, 0)
			}
		}
	}
}

// A VendorRegister is a word, at [tpp.VendorBase] or above, that Go code gives a
// switch. It holds Value, unless Compute is set.
type VendorRegister struct {
	Value uint64
	// Compute is called for each read, with the packet as it stands, and for
	// [Switch.Read] with only the time. Of the switch's methods it may call
	// only those that change nothing.
	Compute func(Event) uint64
	Kind    tpp.Kind
	// Writable lets TPPs change Value.
	Writable bool
}

type vendorWord struct {
	VendorRegister
	word word
}

// DefineVendor adds or replaces a vendor's word.
func (s *Switch) DefineVendor(a tpp.Address, r VendorRegister) error {
	switch {
	case a < tpp.VendorBase:
		return s.errorf(ErrInvalid, "[%v] is not a vendor's address; those start at %v", a, tpp.VendorBase)
	case r.Compute != nil && r.Writable:
		return s.errorf(ErrInvalid, "[%v] cannot be both computed and writable", a)
	case s.vendor == nil:
		s.vendor = map[tpp.Address]*vendorWord{}
	}
	v := &vendorWord{VendorRegister: r, word: word{kind: r.Kind}}
	v.word.read = func(t *transit, _ place) uint64 {
		if v.Compute != nil {
			return v.Compute(t.event())
		}
		return v.Value
	}
	if r.Writable {
		v.word.write = func(_ *transit, _ place, x uint64) bool { v.Value = x; return true }
	}
	s.vendor[a] = v
	return nil
}

// RemoveVendor removes a vendor's word, if there is one.
func (s *Switch) RemoveVendor(a tpp.Address) { delete(s.vendor, a) }
