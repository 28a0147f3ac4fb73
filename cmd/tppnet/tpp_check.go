package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tppnet/tppnet/switch/tpp"
)

// A tppReport is the output of "tppnet tpp check".
type tppReport struct {
	Size         int      `json:"size"`
	Instructions int      `json:"instructions"`
	Words        int      `json:"words"`
	WordBits     int      `json:"word_bits"`
	Reads        []string `json:"reads"`
	ReadsAny     bool     `json:"reads_any"`
	Writes       []string `json:"writes"`
	NetFPGA      int      `json:"netfpga_cycles"`
	ASIC         int      `json:"asic_cycles"`
	Problems     []string `json:"problems"`
}

func newTPPCheckCommand() *cobra.Command {
	var (
		source tppSource
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "check [FILE]",
		Short: "Show a program's size, addresses and cost, and look for hazards",
		Long: `Show a program's size, the addresses that it reads and writes, and its worst-case
cycles in hardware. The exit status is 1 if it has a hazard, writes a read-only
word, or names an address that no switch has.`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			p, err := source.assemble(cmd, args)
			if err != nil {
				return err
			}
			r := newTPPReport(p)
			if asJSON {
				enc := json.NewEncoder(cmd.OutOrStdout())
				enc.SetIndent("", "  ")
				err = enc.Encode(r)
			} else {
				err = r.write(cmd.OutOrStdout())
			}
			if err == nil && len(r.Problems) > 0 {
				err = errors.New(strings.Join(r.Problems, "\n"))
			}
			return err
		},
	}
	source.addFlags(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func newTPPReport(p *tpp.Program) tppReport {
	names := func(addresses []tpp.Address) []string {
		list := []string{}
		for _, a := range addresses {
			list = append(list, a.String())
		}
		return list
	}
	a := tpp.Analyze(p)
	r := tppReport{
		Size: a.Size, Instructions: len(p.Instructions), Words: len(p.Memory), WordBits: 8 * p.WordSize.Bytes(),
		Reads: names(a.Reads), ReadsAny: a.ReadsAny, Writes: names(a.Writes),
		NetFPGA: a.Cycles.NetFPGA, ASIC: a.Cycles.ASIC, Problems: []string{},
	}
	for i, in := range p.Instructions {
		access := in.Access()
		switch word, ok := tpp.Describe(access.Address); {
		case access.Indirect || access.Address >= tpp.VendorBase:
		case !ok:
			r.Problems = append(r.Problems, fmt.Sprintf("instruction %d: no switch has the address %v, so it is always skipped", i+1, in.Address))
		case access.Write && !word.Writable:
			r.Problems = append(r.Problems, fmt.Sprintf("instruction %d: [%v] is read-only, so the write is always denied", i+1, in.Address))
		}
	}
	for _, h := range a.Hazards {
		first, second := p.Instructions[h.First], p.Instructions[h.Second]
		r.Problems = append(r.Problems, fmt.Sprintf("%v: %v runs at %v and %v at %v; for hardware, reorder them or split the program",
			h, first, first.Stage(), second, second.Stage()))
	}
	return r
}

func (r tppReport) write(w io.Writer) error {
	reads := r.Reads
	if r.ReadsAny {
		reads = append(reads, "any address (indirect LOAD)")
	}
	list := func(names []string) string { return cmp.Or(strings.Join(names, ", "), "nothing") }
	_, err := fmt.Fprintf(w, `size      %d bytes (instructions: %d, %d-bit words: %d)
reads     %s
writes    %s
cycles    at most %d on the NetFPGA, %d on an ASIC
problems  %d
`, r.Size, r.Instructions, r.WordBits, r.Words, list(reads), list(r.Writes), r.NetFPGA, r.ASIC, len(r.Problems))
	return err
}
