package tpp

import (
	"slices"
	"strconv"
	"strings"
	"unicode"
)

type position struct{ line, column int }

// A token is a word, a number, "..." or one other character. The token with no
// text is the end of a statement.
type token struct {
	text string
	position
}

func (t token) is(text string) bool { return strings.EqualFold(t.text, text) }
func (t token) isNumber() bool      { return t.text != "" && t.text[0] >= '0' && t.text[0] <= '9' }
func (t token) isName() bool        { return t.text != "" && isWordRune(rune(t.text[0])) && !t.isNumber() }

func (t token) String() string {
	if t.text == "" {
		return "the end of the line"
	}
	return strconv.Quote(clip(t.text))
}

// clip shortens source text for a message.
func clip(s string) string {
	const most = 60
	if r := []rune(s); len(r) > most {
		return string(r[:most]) + "..."
	}
	return s
}

func isWordRune(r rune) bool {
	return r == '_' || r == '$' || r < unicode.MaxASCII && (unicode.IsLetter(r) || unicode.IsDigit(r))
}

// A scanner cuts source into statements, leaving out comments and joining
// continued lines.
type scanner struct {
	rest []rune
	position
}

func (s *scanner) at(prefix string) bool {
	return len(s.rest) >= len(prefix) && slices.Equal(s.rest[:len(prefix)], []rune(prefix))
}

func (s *scanner) take(n int) token {
	t := token{string(s.rest[:n]), s.position}
	for _, r := range s.rest[:n] {
		s.column++
		if r == '\n' {
			s.position = position{s.line + 1, 1}
		}
	}
	s.rest = s.rest[n:]
	return t
}

func (s *scanner) takeWhile(f func(rune) bool) token {
	n := 0
	for n < len(s.rest) && f(s.rest[n]) {
		n++
	}
	return s.take(n)
}

// statement returns the next statement's tokens, the last of which is its end.
// An unclosed comment comes back as the token "(*".
func (s *scanner) statement() []token {
	var tokens []token
	for len(s.rest) > 0 {
		switch r := s.rest[0]; {
		case r == '\n' && len(tokens) > 0 && tokens[len(tokens)-1].is(`\`) && tokens[len(tokens)-1].line == s.line:
			tokens = tokens[:len(tokens)-1]
			s.take(1)
		case r == '\n' || r == ';':
			return append(tokens, token{position: s.take(1).position})
		case unicode.IsSpace(r) || r == '\ufeff':
			s.take(1)
		case r == '#' || s.at("//"):
			s.takeWhile(func(r rune) bool { return r != '\n' })
		case s.at("(*"):
			open := s.take(2)
			for len(s.rest) > 0 && !s.at("*)") {
				s.take(1)
			}
			if len(s.rest) == 0 {
				tokens = append(tokens, open)
			} else {
				s.take(2)
			}
		case s.at("..."):
			tokens = append(tokens, s.take(3))
		case r == '…': // what a word processor makes of three dots
			tokens = append(tokens, token{"...", s.take(1).position})
		case isWordRune(r):
			tokens = append(tokens, s.takeWhile(isWordRune))
		default:
			tokens = append(tokens, s.take(1))
		}
	}
	return append(tokens, token{position: s.position})
}
