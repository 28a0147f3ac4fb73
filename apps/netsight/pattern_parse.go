package netsight

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The limits of a path expression.
const (
	maxPatternBytes = 8192
	maxNesting      = 32
	maxRepeat       = 257 // the most steps that a path can have
	maxStates       = 10_000
)

// ParsePattern reads a path expression, in the syntax of [Pattern]. Its error is
// a [PatternError]. An expression has at most 8,192 bytes, 32 levels of
// parentheses, counts up to 257, and 10,000 states once the counts are spelt out.
func ParsePattern(text string) (*Pattern, error) {
	if len(text) > maxPatternBytes {
		return nil, &PatternError{text, 1, fmt.Sprintf("it has %d bytes, and the limit is %d", len(text), maxPatternBytes)}
	}
	p := parser{text: text, at: len(text) - len(strings.TrimPrefix(text, "\ufeff"))}
	code := p.alternatives()
	if p.peek() == ')' {
		p.fail(p.at, "this ) closes nothing")
	}
	if p.err != nil {
		return nil, p.err
	}
	return &Pattern{text: text, program: code.program, names: p.names}, nil
}

// A fragment is a part of a pattern, compiled. Its jumps are relative, so it can
// be copied.
type fragment struct {
	program []instruction
	// choices are its tests, if it always takes exactly one step.
	choices []*test
}

// A parser descends recursively. After its first error it sees the end of the text.
type parser struct {
	text      string
	at, depth int
	names     []*test
	err       *PatternError
}

const endOfText = -1

func (p *parser) column(at int) int { return utf8.RuneCountInString(p.text[:at]) + 1 }

func (p *parser) fail(at int, format string, args ...any) {
	if p.err == nil {
		p.err = &PatternError{p.text, p.column(at), fmt.Sprintf(format, args...)}
	}
	p.at = len(p.text)
}

// peek skips spaces and returns the next character.
func (p *parser) peek() rune {
	p.span(unicode.IsSpace)
	if p.at == len(p.text) {
		return endOfText
	}
	r, _ := utf8.DecodeRuneInString(p.text[p.at:])
	return r
}

// take passes over c, an ASCII character, if that comes next.
func (p *parser) take(c rune) bool {
	if p.peek() != c {
		return false
	}
	p.at++
	return true
}

// span passes over the characters that are in a class, and returns them.
func (p *parser) span(in func(rune) bool) string {
	start := p.at
	p.at = len(p.text) - len(strings.TrimLeftFunc(p.text[start:], in))
	return p.text[start:p.at]
}

// fits reports whether a program may have so many states.
func (p *parser) fits(at, states int) bool {
	if states > maxStates {
		p.fail(at, "with its counts spelt out, the expression has more than %d states; use smaller counts, or *", maxStates)
	}
	return p.err == nil
}

func (p *parser) alternatives() fragment {
	f := p.sequence()
	for p.take('|') {
		at, g := p.at, p.sequence()
		if !p.fits(at, len(f.program)+len(g.program)+2) {
			break
		}
		f.program = slices.Concat([]instruction{{op: opFork, offset: len(f.program) + 2}}, f.program,
			[]instruction{{op: opJump, offset: len(g.program) + 1}}, g.program)
		if f.choices == nil || g.choices == nil {
			f.choices = nil
		} else {
			f.choices = append(f.choices, g.choices...)
		}
	}
	return f
}

func (p *parser) sequence() (f fragment) {
	parts := 0
	for r := p.peek(); r != endOfText && r != '|' && r != ')'; r = p.peek() {
		at, g := p.at, p.repetition()
		if p.fits(at, len(f.program)+len(g.program)) {
			f.program, f.choices, parts = append(f.program, g.program...), g.choices, parts+1
		}
	}
	if parts == 0 {
		p.fail(p.at, "a step is missing here; write a name, or . for any step")
	} else if parts > 1 {
		f.choices = nil
	}
	return f
}

const unbounded = -1

func (p *parser) repetition() fragment {
	f := p.operand()
	least, most := 0, unbounded
	p.peek()
	at := p.at
	switch {
	case p.take('*'):
	case p.take('+'):
		least = 1
	case p.take('?'):
		most = 1
	case p.take('{'):
		least, most = p.counts(at)
	default:
		return f
	}
	size := len(f.program)
	if !p.fits(at, least*size+max(most-least, 1)*(size+2)) {
		return fragment{}
	}
	program := slices.Repeat(f.program, least)
	if most == unbounded {
		program = append(append(program, instruction{op: opFork, offset: size + 2}), f.program...)
		program = append(program, instruction{op: opJump, offset: -size - 1})
	}
	for range most - least {
		program = append(append(program, instruction{op: opFork, offset: size + 1}), f.program...)
	}
	return fragment{program: program}
}

// counts reads what follows the { at open.
func (p *parser) counts(open int) (least, most int) {
	least = int(p.number("a count", maxRepeat))
	if most = least; p.take(',') {
		if most = unbounded; p.peek() != '}' {
			most = int(p.number("a count", maxRepeat))
		}
	}
	if !p.take('}') {
		p.fail(open, "this { is not closed; write counts as {3}, {3,} or {3,5}")
	} else if most != unbounded && most < least {
		p.fail(open, "the counts are in the wrong order; write {%d,%d}", most, least)
	}
	return least, most
}

func (p *parser) number(what string, most uint32) uint32 {
	p.peek()
	at := p.at
	n, err := strconv.ParseUint(p.span(func(r rune) bool { return '0' <= r && r <= '9' }), 10, 32)
	if err != nil || n > uint64(most) {
		p.fail(at, "write %s here, from 0 to %d", what, most)
		return 0
	}
	return uint32(n)
}

func (p *parser) operand() fragment {
	p.peek()
	at := p.at
	if p.depth++; p.depth > maxNesting+1 {
		p.fail(at, "more than %d levels of ( and ! are open", maxNesting)
	}
	defer func() { p.depth-- }()
	var t *test
	switch {
	case p.take('^'):
		return fragment{program: []instruction{{op: opStart}}}
	case p.take('$'):
		return fragment{program: []instruction{{op: opEnd}}}
	case p.take('('):
		f := p.alternatives()
		if !p.take(')') {
			p.fail(at, "this ( is not closed")
		}
		return f
	case p.take('!'):
		if t = (&test{noneOf: p.operand().choices}); t.noneOf == nil {
			p.fail(at, "! negates one step, as in !s1 or !(s1|s2); for paths that avoid s1, write ^(!s1)*$")
		}
		// One state stands for many tests. It is padded to their number, so that the
		// limit on states bounds the time of a match.
		padding := slices.Repeat([]instruction{{op: opJump, offset: 1}}, t.size()-1)
		return fragment{program: append(padding, instruction{test: t}), choices: []*test{t}}
	default:
		t = p.step()
	}
	return fragment{program: []instruction{{test: t}}, choices: []*test{t}}
}

func (t *test) size() int {
	n := 1
	for _, inner := range t.noneOf {
		n += inner.size()
	}
	return n
}
