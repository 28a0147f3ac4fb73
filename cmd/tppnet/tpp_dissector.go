package main

import (
	_ "embed"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tppnet/tppnet/switch/tpp"
)

//go:embed tpp_dissector.lua
var dissectorTemplate string

func newTPPDissectorCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "dissector",
		Short: "Print a Wireshark dissector for TPPs, in Lua",
		Example: `  tppnet tpp dissector > tpp.lua
  tshark -X lua_script:tpp.lua -r capture.pcap -O tpp`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprint(cmd.OutOrStdout(), dissector())
			return err
		},
	}
}

// dissector fills the template with the memory map. Words that repeat others
// are given by range, which keeps the script small.
func dissector() string {
	var b strings.Builder
	words := tpp.MemoryMap()
	for i := 0; i < len(words); i++ {
		first := words[i]
		if !first.Repeat {
			fmt.Fprintf(&b, "word(%#04x, %q, %q)\n", uint16(first.Address), first.Name, first.Doc)
			continue
		}
		space, _, _ := strings.Cut(first.Name, ":")
		for i+1 < len(words) && words[i+1].Repeat && strings.HasPrefix(words[i+1].Name, space+":") {
			i++
		}
		from, to := uint16(first.Address), uint16(words[i].Address)
		if plain := tpp.Locate(first.Address).Word; plain != first.Address {
			fmt.Fprintf(&b, "copy(%#04x, %#04x, %q, %#04x)\n", from, to, space, uint16(plain))
		} else {
			stem := strings.TrimRight(first.Name, "0123456789")
			fmt.Fprintf(&b, "series(%#04x, %#04x, %q, %s)\n", from, to, stem, first.Name[len(stem):])
		}
	}
	return strings.Replace(dissectorTemplate, "-- MEMORY MAP", strings.TrimSpace(b.String()), 1)
}
