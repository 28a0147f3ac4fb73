package tpp

import (
	"fmt"
	"slices"
	"sort"
	"strings"
	"sync"
)

// A Register describes one 64-bit word of switch memory.
type Register struct {
	// Name is as in assembly, without the brackets: "Queue:QueueOccupancy".
	Name     string
	Aliases  []string
	Address  Address
	Kind     Kind
	Writable bool
	Stage    Stage
	// Doc says what the word holds, and in what unit.
	Doc string
	// Repeat is set on a word that differs from another only by a number, such
	// as those of Link3 and each stage's SRAM after its first word. A summary of
	// the map leaves them out.
	Repeat bool
}

// A Kind says how a value reads in a word that is too narrow for it.
type Kind uint8

// The kinds.
const (
	Gauge   Kind = iota // saturates
	Counter             // wraps
	Bits                // an address, hash or bitmap, of which the low bits are read
)

// Narrow returns a value as it reads in a word of the given size.
func (k Kind) Narrow(value uint64, size WordSize) uint64 {
	if k == Gauge {
		return min(value, size.Max())
	}
	return value & size.Max()
}

// String returns "gauge", "counter" or "bits".
func (k Kind) String() string { return nameOf(k, "gauge", "counter", "bits") }

// A Stage is the place in the pipeline at which a word is available. Stages are
// numbered in the order in which a packet passes them.
type Stage uint8

// The stages.
const (
	StageParser Stage = iota // header fields, the input port and the switch's own words
	Stage1                   // the ACL
	Stage2                   // longest-prefix match
	Stage3                   // the MAC table
	Stage4                   // groups
	StageOutput              // the end of ingress: the output port and queue are known
	StageEgress              // links and queues
)

// String returns the stage's name, such as "parser" or "stage 2".
func (s Stage) String() string {
	return nameOf(s, "parser", "stage 1", "stage 2", "stage 3", "stage 4", "output", "egress")
}

func nameOf[T ~uint8](value T, names ...string) string {
	if int(value) >= len(names) {
		return "unknown"
	}
	return names[value]
}

// String returns the word's name, or its address in hexadecimal if it has none.
func (a Address) String() string {
	if space, w := find(a); w != nil {
		return space.names[0] + ":" + w.names[0]
	}
	return fmt.Sprintf("0x%04x", uint16(a))
}

// Lookup returns the address of a word by its name or an alias, in any case and
// without brackets. Link3 is port 3, Queue3_1 is its queue 1, Queue3 its queue
// 0, and Queue_1 is queue 1 of the port by which the packet leaves.
func Lookup(name string) (Address, bool) {
	prefix, rest, _ := strings.Cut(strings.ToLower(name), ":")
	for _, space := range index().byName[prefix] {
		if offset, ok := space.block.offsets[rest]; ok {
			return space.base + offset, true
		}
	}
	return 0, false
}

// Describe returns the register at an address. Vendors' words are not in the
// map; they are available at [StageEgress].
func Describe(a Address) (Register, bool) {
	space, w := find(a)
	if w == nil {
		return Register{}, false
	}
	return space.register(w), true
}

// MemoryMap returns every named word, in order of address. There are tens of
// thousands; see [Register.Repeat].
func MemoryMap() []Register {
	var all []Register
	for _, space := range index().spaces {
		for _, w := range space.block.words {
			if w != nil {
				all = append(all, space.register(w))
			}
		}
	}
	return all
}

// A block is a run of words that one or more namespaces share.
type block struct {
	words   []*word            // by offset, nil in the gaps
	offsets map[string]Address // by lower-case name
}

func newBlock(words []word) *block {
	b := &block{words: make([]*word, words[len(words)-1].offset+1), offsets: map[string]Address{}}
	for i, w := range words {
		b.words[w.offset] = &words[i]
		for _, name := range w.names {
			b.offsets[strings.ToLower(name)] = w.offset
		}
	}
	return b
}

// A namespace places a block in the address space.
type namespace struct {
	names  []string
	base   Address
	block  *block
	stage  Stage
	repeat bool
}

func (s *namespace) register(w *word) Register {
	var names []string
	for _, prefix := range s.names {
		for _, name := range w.names {
			names = append(names, prefix+":"+name)
		}
	}
	r := Register{
		Name: names[0], Address: s.base + w.offset, Kind: w.kind, Writable: w.writable,
		Stage: max(s.stage, w.stage), Doc: w.doc, Repeat: s.repeat || w.repeat,
	}
	if len(names) > 1 {
		r.Aliases = names[1:]
	}
	return r
}

type memoryIndex struct {
	spaces []namespace // in order of address
	byName map[string][]*namespace
}

var index = sync.OnceValue(func() memoryIndex {
	m := memoryIndex{spaces: namespaces(), byName: map[string][]*namespace{}}
	slices.SortFunc(m.spaces, func(a, b namespace) int { return int(a.base) - int(b.base) })
	for i, space := range m.spaces {
		for _, name := range space.names {
			name = strings.ToLower(name)
			m.byName[name] = append(m.byName[name], &m.spaces[i])
		}
	}
	return m
})

func find(a Address) (*namespace, *word) {
	spaces := index().spaces
	i := sort.Search(len(spaces), func(i int) bool { return spaces[i].base > a }) - 1
	if i < 0 || !a.within(spaces[i].base, len(spaces[i].block.words)) {
		return nil, nil
	}
	return &spaces[i], spaces[i].block.words[a-spaces[i].base]
}
