package main

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tppnet/tppnet/internal/textfile"
	"github.com/tppnet/tppnet/switch/tpp"
)

func newTPPAsmCommand() *cobra.Command {
	var (
		source     tppSource
		raw, lower bool
	)
	cmd := &cobra.Command{
		Use:   "asm [FILE]",
		Short: "Assemble a program, and print its bytes in hexadecimal",
		Example: `  tppnet tpp asm --hops 10 history.tpp
  tppnet tpp asm -e 'PUSH [Switch:ID]; PUSH [Queue:QueueOccupancy]' --raw > probe.bin`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			p, err := source.assemble(cmd, args)
			if err == nil && lower {
				p, err = tpp.Lower(p)
			}
			if err != nil {
				return err
			}
			b, err := p.MarshalBinary()
			if err != nil {
				return err
			}
			if !raw {
				b = append(hex.AppendEncode(nil, b), '\n')
			}
			_, err = cmd.OutOrStdout().Write(b)
			return err
		},
	}
	source.addFlags(cmd)
	cmd.Flags().BoolVar(&raw, "raw", false, "print the bytes themselves")
	cmd.Flags().BoolVar(&lower, "lower", false, "replace PUSH and POP by LOAD and STORE")
	return cmd
}

func newTPPDisasmCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "disasm [FILE]",
		Short: "Print a TPP's source, and the values that each hop recorded",
		Long: `Print a TPP's source, and as comments the values that each hop recorded.
The input is the TPP's bytes, raw or in hexadecimal.`,
		Example: "  tppnet tpp asm probe.tpp | tppnet tpp disasm",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			name, data, err := readTPPInput(cmd, args)
			if err != nil {
				return err
			}
			p, rest, err := parseTPPBytes(data)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			out := tpp.Disassemble(p)
			if p.Hop > 0 {
				out += "# " + strings.ReplaceAll(tpp.Decode(p).String(), "\n", "\n# ") + "\n"
			}
			if rest > 0 {
				out += fmt.Sprintf("# %d more bytes follow the TPP\n", rest)
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), out)
			return err
		},
	}
}

// parseTPPBytes reads a TPP that is raw or in hexadecimal, and counts the bytes
// after it.
func parseTPPBytes(data []byte) (p *tpp.Program, rest int, err error) {
	if len(data) == 0 {
		return nil, 0, errors.New("the input is empty")
	}
	v, err := tpp.Parse(data)
	if text, notText := textfile.Decode(data); err != nil && notText == nil && !strings.ContainsFunc(text, isControlByte) {
		digits := strings.NewReplacer("0x", "", ":", "", ",", "").Replace(strings.ToLower(text))
		if data, err = hex.DecodeString(strings.Join(strings.Fields(digits), "")); err != nil {
			return nil, 0, fmt.Errorf("neither a TPP's bytes nor pairs of hexadecimal digits; for source, use \"tppnet tpp asm\" (%w)", err)
		}
		v, err = tpp.Parse(data)
	}
	if err != nil {
		return nil, 0, fmt.Errorf("%w (read %d bytes, which must start at the TPP's header)", err, len(data))
	}
	return v.Program(), len(data) - len(v.Bytes()), nil
}

func isControlByte(r rune) bool { return r < ' ' && r != '\n' && r != '\t' }
