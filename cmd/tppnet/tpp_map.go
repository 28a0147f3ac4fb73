package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/tppnet/tppnet/switch/tpp"
)

func newTPPMapCommand() *cobra.Command {
	var asJSON, all bool
	cmd := &cobra.Command{
		Use:   "map [TEXT]",
		Short: "List the switch's memory map",
		Long: `List the switch's memory map, or the words with TEXT in a name.

The table leaves out words that repeat another for some port or queue, such as
Link3:ID, unless nothing else matches. The JSON leaves out nothing, and has an
object for each name and each alias.`,
		Example: "  tppnet tpp map utilization\n  tppnet tpp map --json Link3:",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			text := strings.Join(args, "")
			words := slices.DeleteFunc(tpp.MemoryMap(), func(r tpp.Register) bool {
				return !strings.Contains(strings.ToLower(r.Name+" "+strings.Join(r.Aliases, " ")), strings.ToLower(text))
			})
			if len(words) == 0 {
				return fmt.Errorf("no name in the memory map contains %q; \"tppnet tpp map\" lists them", text)
			}
			if asJSON {
				return writeMemoryMapJSON(cmd.OutOrStdout(), words)
			}
			if !all && slices.ContainsFunc(words, func(r tpp.Register) bool { return !r.Repeat }) {
				words = slices.DeleteFunc(words, func(r tpp.Register) bool { return r.Repeat })
			}
			return writeMemoryMapTable(cmd.OutOrStdout(), words)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().BoolVar(&all, "all", false, "list every port's and queue's words in the table too")
	return cmd
}

func writeMemoryMapTable(out io.Writer, words []tpp.Register) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "ADDRESS\tNAME\tACCESS\tKIND\tSTAGE\tMEANING")
	for _, r := range words {
		access, doc := "r", r.Doc
		if r.Writable {
			access = "rw"
		}
		if len(r.Aliases) > 0 {
			doc += " (also " + strings.Join(r.Aliases, ", ") + ")"
		}
		fmt.Fprintf(w, "%#04x\t%s\t%s\t%v\t%v\t%s\n", uint16(r.Address), r.Name, access, r.Kind, r.Stage, doc)
	}
	return w.Flush()
}

// writeMemoryMapJSON writes a list with one object on each line, for grep.
func writeMemoryMapJSON(out io.Writer, words []tpp.Register) error {
	type entry struct {
		Name     string      `json:"name"`
		Address  tpp.Address `json:"address"`
		AliasOf  string      `json:"alias_of,omitempty"`
		Writable bool        `json:"writable"`
		Kind     string      `json:"kind"`
		Stage    string      `json:"stage"`
		Repeat   bool        `json:"repeat,omitempty"`
		Doc      string      `json:"doc"`
	}
	w, separator := bufio.NewWriter(out), "["
	for _, r := range words {
		e := entry{"", r.Address, "", r.Writable, r.Kind.String(), r.Stage.String(), r.Repeat, r.Doc}
		for _, e.Name = range append([]string{r.Name}, r.Aliases...) {
			line, err := json.Marshal(e)
			if err != nil {
				return err
			}
			fmt.Fprintf(w, "%s\n%s", separator, line)
			separator, e.AliasOf = ",", r.Name
		}
	}
	fmt.Fprintln(w, "\n]")
	return w.Flush()
}
