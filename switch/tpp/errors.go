package tpp

import (
	"errors"
	"fmt"
	"strings"
)

// The kinds of mistake in a program. A program that is too large is [ErrLength].
var (
	ErrSyntax  = errors.New("syntax error")
	ErrAddress = errors.New("unknown address")
	ErrSymbol  = errors.New("undefined symbol")
	ErrRange   = errors.New("value out of range")
)

// A SourceError is one mistake in a program's source.
type SourceError struct {
	File         string // from [Options]; may be empty
	Line, Column int    // from 1, in characters; 0 for a mistake of the whole file
	Kind         error  // ErrSyntax, ErrAddress, ErrSymbol, ErrRange or ErrLength
	Message      string
}

// Error returns "file:line:column: message".
func (e *SourceError) Error() string {
	var where []string
	if e.File != "" {
		where = append(where, e.File)
	}
	if e.Line > 0 {
		where = append(where, fmt.Sprintf("%d:%d", e.Line, e.Column))
	}
	if len(where) == 0 {
		return e.Message
	}
	return strings.Join(where, ":") + ": " + e.Message
}

// Unwrap returns the kind of the mistake.
func (e *SourceError) Unwrap() error { return e.Kind }

// SourceErrors are all the mistakes in a source, in the order of their places.
type SourceErrors []*SourceError

// Error returns one line for each mistake.
func (l SourceErrors) Error() string {
	lines := make([]string, len(l))
	for i, e := range l {
		lines[i] = e.Error()
	}
	return strings.Join(lines, "\n")
}

// Unwrap lets [errors.Is] and [errors.As] see each mistake.
func (l SourceErrors) Unwrap() []error {
	errs := make([]error, len(l))
	for i, e := range l {
		errs[i] = e
	}
	return errs
}
