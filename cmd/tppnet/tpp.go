package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tppnet/tppnet/switch/tpp"
)

func init() {
	subcommands = append(subcommands, func() *cobra.Command {
		return newGroupCommand("tpp", "Assemble, read and check tiny packet programs",
			newTPPAsmCommand(), newTPPDisasmCommand(), newTPPCheckCommand(), newTPPMapCommand(), newTPPDissectorCommand())
	})
}

// tppSource holds the flags of a command that assembles a program.
type tppSource struct {
	text     string
	hops     int
	wordBits int
	defines  []string
}

func (s *tppSource) addFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringVarP(&s.text, "expression", "e", "", "the program's `source`, in place of a file; \";\" separates lines")
	f.IntVar(&s.hops, "hops", 0, fmt.Sprintf("make room for `N` switches (default: as the source says, or %d)", tpp.DefaultHops))
	f.IntVar(&s.wordBits, "word-size", 0, "widen words to 32 or 64 `bits` (default: as the source says, or 16)")
	f.StringArrayVarP(&s.defines, "define", "D", nil, "give a symbol its value, as `NAME=VALUE`; may be repeated")
}

// assemble reads the program from -e, the file in args, or standard input.
func (s *tppSource) assemble(cmd *cobra.Command, args []string) (*tpp.Program, error) {
	o := tpp.Options{Hops: s.hops, Symbols: map[string]uint64{}, File: "-e"}
	if cmd.Flags().Changed("hops") && s.hops < 1 {
		return nil, fmt.Errorf("--hops is at least 1, not %d", s.hops)
	}
	size, ok := map[int]tpp.WordSize{0: tpp.Word16, 16: tpp.Word16, 32: tpp.Word32, 64: tpp.Word64}[s.wordBits]
	if !ok {
		return nil, fmt.Errorf("--word-size is 16, 32 or 64, not %d", s.wordBits)
	}
	o.WordSize = size
	for _, d := range s.defines {
		name, text, _ := strings.Cut(d, "=")
		value, err := strconv.ParseUint(text, 10, 64) // first, so that a leading zero does not mean octal
		if err != nil {
			value, err = strconv.ParseUint(text, 0, 64)
		}
		if err != nil || name == "" {
			return nil, fmt.Errorf("--define %q: write a name and a whole number, like V_1=7 or Mask=0xff", d)
		}
		o.Symbols[name] = value
	}
	src := s.text
	if !cmd.Flags().Changed("expression") {
		name, data, err := readTPPInput(cmd, args)
		if err != nil {
			return nil, err
		}
		o.File, src = name, string(data)
	} else if len(args) > 0 {
		return nil, errors.New("give a file or -e, not both")
	}
	p, err := tpp.Assemble(src, o)
	switch {
	case errors.Is(err, tpp.ErrSymbol):
		return nil, fmt.Errorf("%w\ndefine symbols with -D NAME=VALUE", err)
	case err == nil && s.wordBits == 16 && p.WordSize != tpp.Word16:
		return nil, fmt.Errorf("%s: --word-size 16 contradicts the source's .wordsize; remove one", o.File)
	}
	return p, err
}

// readTPPInput reads the file in args, or standard input for none or "-".
func readTPPInput(cmd *cobra.Command, args []string) (name string, data []byte, err error) {
	name, in := "<stdin>", cmd.InOrStdin()
	if len(args) > 0 && args[0] != "-" {
		f, err := os.Open(args[0])
		if err != nil {
			return "", nil, err
		}
		defer f.Close()
		name, in = args[0], f
	}
	data, err = io.ReadAll(io.LimitReader(in, tpp.MaxSourceSize+1))
	if len(data) > tpp.MaxSourceSize {
		err = fmt.Errorf("%s: longer than %d bytes; is it a TPP?", name, tpp.MaxSourceSize)
	}
	return name, data, err
}
