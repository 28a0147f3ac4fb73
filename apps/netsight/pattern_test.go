package netsight_test

import (
	"errors"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/tppnet/tppnet/apps/netsight"
)

func TestPatterns(t *testing.T) {
	const across, dropped = "h1 edge1 Core.1 edge12 h2", "h1 edge1 drop"
	for path, cases := range map[string]map[string]bool{
		across: {
			"edge1": true, "edge": false, "core.1": true, `"CORE.1"`: true, `"core%"`: false, "core%": true, "%ge1% h2": true, "e%x%": false, "edge1%1": false,
			"h1.*h2": true, "h2 .* h1": false, "^edge1": false, "^h1 <switch>{3} <host>$": true, "<switch>{4,}": false, "^.{2,5}$": true, "^.{2,4}$": false,
			"^(!core.1)*$": false, "^(!(s7|s8))+$": true, "!!h1 edge1": true, "<drop>": false, "h1 x? edge1": true, "x|h2$": true,
			"edge1[in=1, out=2,ENTRY=10]": true, "edge1[in=2]": false, ".[entry=30] h2": true, "^.[in=0]": false,
			"\ufeffh1\r\n\u00a0edge1": true, "(^)*($)* h1": true,
		},
		dropped: {"<drop>$": true, "edge1 <DROP: rule>": true, "<drop:queue-full>": false, "edge1 .": true, "edge1 %": false, "edge1 <host>": false, "edge1 !h2": true},
	} {
		for text, want := range cases {
			if p, err := netsight.ParsePattern(text); err != nil || p.Match(made(path)) != want {
				t.Errorf("%q on %q: want %v (%v)", text, path, want, err)
			}
		}
	}
}

var badPatterns = map[string]string{
	"":                  "column 1: a step is missing",
	"a|":                "column 3: a step is missing",
	"a !":               "column 4: a step is missing",
	"a (b":              "column 3: this ( is not closed",
	"a) b":              "column 2: this ) closes nothing",
	"*a":                "column 1: * has no step to repeat",
	"a**":               "column 3: * has no step",
	"a -> b":            "column 3: unexpected '-'; separate steps by spaces",
	"a, b":              "separate steps by spaces",
	"\u00a0é":           "column 2: unexpected 'é'",
	"\xff":              "unexpected",
	`"a`:                `this " is not closed`,
	"!(a b)":            "! negates one step",
	"!^":                "! negates one step",
	"a{3":               "this { is not closed",
	"a{5,2}":            "write {2,5}",
	"a{258}":            "from 0 to 257",
	"a{x}":              "write a count",
	"a[inn=1]":          `column 3: unknown field "inn"; did you mean in?`,
	"a[in 1]":           "write = and a number",
	"a[in=1,in=2]":      "given twice",
	"a[in=65536]":       "from 0 to 65535",
	"a[in=1":            "this [ is not closed",
	"[ab]":              "for a choice of nodes write (s1|s2)",
	"<host>[in=1]":      "only a switch",
	"<swich>":           "did you mean switch?",
	"<drop:ttl>":        "ttl-expired",
	"<drop":             "this < is not closed",
	"((a{99}){99}){99}": "more than 10000 states",
	"(!(" + strings.Repeat("a|", 999) + "a)){99}":           "more than 10000 states",
	strings.Repeat("(", 33) + "a" + strings.Repeat(")", 33): "more than 32 levels",
	strings.Repeat("!", 8000):                               "more than 32 levels",
	strings.Repeat("a ", 5000):                              "the limit is 8192",
}

func TestPatternErrors(t *testing.T) {
	for text, want := range badPatterns {
		if _, err := netsight.ParsePattern(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
	if _, err := netsight.ParsePattern(strings.Repeat("(", 32) + "a" + strings.Repeat(")", 32)); err != nil {
		t.Error(err)
	}
	nodes := []string{"h1", "core1", "core2"}
	for text, want := range map[string]string{"h1 core*": "column 4: no node is called \"core\"; for all that start so, write core%", "!cre1": "did you mean core1?", "x%y": `"x%y"`} {
		if err := netsight.MustParsePattern(text).Check(nodes); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	if err := netsight.MustParsePattern("H1 core% . <drop>").Check(nodes); err != nil {
		t.Error(err)
	}
}

// With nodes of one letter, a path is a string and a pattern is one of package regexp's.
func TestPatternsAgreeWithRegexp(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	letter := func() string { return string(rune('a' + random.IntN(3))) }
	var expression func(depth int) (ours, theirs string)
	expression = func(depth int) (string, string) {
		if depth == 0 {
			a, b := letter(), letter()
			pairs := [][2]string{{a, a}, {b, b}, {a, a}, {".", "."}, {"^", "^"}, {"$", "$"}, {"!" + a, "[^" + a + "]"}, {"!(" + a + "|" + b + ")", "[^" + a + b + "]"}}
			pair := pairs[random.IntN(len(pairs))]
			return pair[0], pair[1]
		}
		a, x := expression(depth - 1)
		b, y := expression(random.IntN(depth))
		switch random.IntN(4) {
		case 0:
			return a + "|" + b, x + "|" + y
		case 1:
			count := []string{"*", "+", "?", "{2}", "{0}", "{2,}", "{1,3}"}[random.IntN(7)]
			return "(" + a + ")" + count, "(" + x + ")" + count
		}
		return a + " " + b, x + y
	}
	matches := 0
	for range 3000 {
		ours, theirs := expression(random.IntN(6))
		if random.IntN(2) == 0 {
			ours, theirs = "^("+ours+")$", "^("+theirs+")$"
		}
		p, reference := netsight.MustParsePattern(ours), regexp.MustCompile(theirs)
		for range 10 {
			var path []string
			for range 2 + random.IntN(5) {
				path = append(path, letter())
			}
			want := reference.MatchString(strings.Join(path, ""))
			if p.Match(made(strings.Join(path, " "))) != want {
				t.Fatalf("%q on %v: want %v", ours, path, want)
			}
			if want {
				matches++
			}
		}
	}
	if matches < 5000 || matches > 25000 {
		t.Errorf("%d of 30,000 matched, which tests little", matches)
	}
}

func FuzzParsePattern(f *testing.F) {
	for text := range badPatterns {
		f.Add(text[:min(len(text), 100)])
	}
	f.Add(`^h1 (!(core%|"a"))* s1[in=1,entry=10]{1,2} <drop:rule>$`)
	f.Fuzz(func(t *testing.T, text string) {
		// Whatever a node is called, the history's own trace matches it.
		h := made("h1 s1 s2 drop")
		if h.Hops[0].Switch = text[:min(len(text), 200)]; !netsight.MustParsePattern("^" + h.Trace() + "$").Match(h) {
			t.Errorf("%s does not match itself", h.Trace())
		}
		p, err := netsight.ParsePattern(text)
		if err == nil {
			if either, err := netsight.ParsePattern(text + "|zzz"); err == nil && either.Match(made("h1 s1 drop")) != p.Match(made("h1 s1 drop")) && !strings.Contains(text, "zzz") {
				t.Errorf("an alternative that never matches changes %q", text)
			}
			err = p.Check([]string{"h1", "s1"})
		}
		if e, ok := errors.AsType[*netsight.PatternError](err); err != nil && (!ok || e.Column < 1 || e.Column > utf8.RuneCountInString(text)+1) {
			t.Errorf("%q: %v", text, err)
		}
	})
}
