package filter

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tppnet/tppnet/internal/suggest"
)

// Parse reads a filter in the match syntax of iptables:
//
//	-p tcp                       protocol, by name or number
//	-s, -d 10.0.0.0/24,10.1.0.1  source and destination addresses, IPv4 or IPv6
//	--sport, --dport 80:90,443   source and destination ports
//	--ports 53                   either port
//	--tcp-flags SYN,ACK SYN      of the first flags, just the second are set
//	--syn                        the same as --tcp-flags FIN,SYN,RST,ACK SYN
//	--dscp 46                    differentiated services code point
//	--length 1000:               length of the IP packet
//
// A "!" in front of an option negates it. The options' long names are known
// too, and -m with the modules that hold them is allowed but not needed. The
// empty string matches every IP packet.
func Parse(text string) (Filter, error) {
	p := parser{words: strings.Fields(text)}
	for len(p.words) > 0 {
		if err := p.option(); err != nil {
			return Filter{}, fmt.Errorf("%w %.200q: %w", ErrInvalid, text, err)
		}
	}
	if err := p.filter.Validate(); err != nil {
		return Filter{}, err
	}
	return p.filter, nil
}

// MustParse is like [Parse] but panics on an error. It is for constants.
func MustParse(text string) Filter {
	f, err := Parse(text)
	if err != nil {
		panic(err)
	}
	return f
}

// String returns the filter in the syntax of [Parse].
func (f Filter) String() string {
	var words []string
	for _, o := range options {
		if args := o.format(&f); args != "" {
			if f.Not&o.test != 0 {
				words = append(words, "!")
			}
			words = append(words, o.names[0], args)
		}
	}
	return strings.Join(words, " ")
}

// MarshalText returns [Filter.String], if the filter is valid.
func (f Filter) MarshalText() ([]byte, error) { return []byte(f.String()), f.Validate() }

// UnmarshalText is [Parse], for flag.TextVar and for configuration files.
func (f *Filter) UnmarshalText(text []byte) error {
	parsed, err := Parse(string(text))
	if err == nil {
		*f = parsed
	}
	return err
}

var modules = []string{"tcp", "udp", "multiport", "dscp", "length"}

type parser struct {
	words  []string
	filter Filter
	seen   Test
}

func (p *parser) accept(word string) bool {
	ok := len(p.words) > 0 && p.words[0] == word
	if ok {
		p.words = p.words[1:]
	}
	return ok
}

func (p *parser) option() error {
	negated := p.accept("!")
	if len(p.words) == 0 {
		return errors.New(`"!" must be followed by the option that it negates`)
	}
	name := p.words[0]
	p.words = p.words[1:]
	if before, value, ok := strings.Cut(name, "="); ok {
		name, p.words = before, slices.Insert(p.words, 0, value)
	}
	switch name {
	case "-m", "--match":
		if negated {
			return fmt.Errorf(`"!" cannot negate %s; put it in front of the option that follows`, name)
		}
		if !slices.ContainsFunc(modules, p.accept) {
			return fmt.Errorf("%s must be followed by one of %s", name, strings.Join(modules, ", "))
		}
		return nil
	case "--syn":
		name, p.words = "--tcp-flags", slices.Insert(p.words, 0, "FIN,SYN,RST,ACK", "SYN")
	}
	i := slices.IndexFunc(options, func(o option) bool { return slices.Contains(o.names, name) })
	if i < 0 {
		return unknownOption(name)
	}
	o := options[i]
	switch {
	case p.seen&o.test != 0:
		return fmt.Errorf("%s is given twice; give it once (addresses and ports take lists such as 80,443)", name)
	case p.accept("!"):
		return fmt.Errorf(`"!" goes in front of the option; write ! %s`, name)
	case len(p.words) < o.args:
		return fmt.Errorf("%s needs %d value(s) after it", name, o.args)
	}
	if err := o.parse(&p.filter, p.words[:o.args]); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	p.words = p.words[o.args:]
	p.seen |= o.test
	if negated {
		p.filter.Not |= o.test
	}
	return nil
}

func unknownOption(name string) error {
	if slices.Contains([]string{"iptables", "-A", "-I", "-t", "-j", "--jump"}, name) {
		return fmt.Errorf("%s is not part of a match; leave out the command, the chain and the target", name)
	}
	known := []string{"--syn"}
	for _, o := range options {
		known = append(known, o.names...)
	}
	const shortOption, tooLong = 2, 40 // every short option is one edit from the others
	if len(name) > shortOption && len(name) < tooLong {
		if best, ok := suggest.Closest(name, known); ok {
			return fmt.Errorf("unknown option %q; did you mean %s?", name, best)
		}
	}
	return fmt.Errorf("unknown option %.40q; write -p, -s, -d, --sport, --dport, --ports, --tcp-flags, --syn, --dscp or --length", name)
}
