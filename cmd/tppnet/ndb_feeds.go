package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tppnet/tppnet/apps/netsight"
	"github.com/tppnet/tppnet/apps/netsight/ndb"
	"github.com/tppnet/tppnet/internal/suggest"
	"github.com/tppnet/tppnet/topo"
)

var ndbGroupings = map[string]netsight.Grouping{
	"sender": netsight.BySender, "addressee": netsight.ByAddressee, "flow": netsight.ByFlow, "upstream": netsight.ByUpstream,
}

func newNDBFeedsCommand() *cobra.Command {
	var (
		search ndbSearch
		out    ndbOutput
		by     string
	)
	cmd := &cobra.Command{
		Use:   "feeds FILE FROM TO",
		Short: "Say who feeds a link (nprof)",
		Long: "Divide the stamped traffic on the link from one node to another by where it came from.\n" +
			"A switch may have a port, as in s1:3, and \".\" stands for any node.",
		Example: "  tppnet ndb feeds histories.db agg1 core1\n  tppnet ndb feeds histories.db . h4 --by flow",
	}
	search.addFlags(cmd)
	out.addFlags(cmd)
	cmd.Flags().StringVar(&by, "by", "sender", "what to divide by: sender, addressee, flow or upstream (the node before FROM)")
	return withNDB(cmd, 3, 3, func(ctx context.Context, db *ndb.DB, args []string) error {
		by = strings.ToLower(by)
		grouping, ok := ndbGroupings[by]
		if !ok {
			return fmt.Errorf("--by is sender, addressee, flow or upstream, not %q", by)
		}
		from, err := ndbEndpoint(args[0], db.Nodes())
		if err != nil {
			return err
		}
		to, err := ndbEndpoint(args[1], db.Nodes())
		if err != nil {
			return err
		}
		profile := netsight.NewProfile(netsight.Link{From: from.Node, Out: from.Port, To: to.Node, In: to.Port}, grouping)
		if err := db.Replay(ctx, ndb.Search{Where: search.where}, profile); err != nil {
			return err
		}
		table, feeders := out.table(cmd, by, "packets", "bytes", "percent", "dropped"), profile.Feeders()
		if len(feeders) == 0 {
			cmd.PrintErrf("no recorded packet went straight from %s to %s\n", args[0], args[1])
		}
		for _, f := range feeders {
			percent := ndbCell{text: strconv.FormatFloat(100*f.Share, 'f', 1, 64)}
			if err := table.row(ndbText(f.Name), ndbNumber(f.Packets), ndbNumber(f.Bytes), percent, ndbNumber(f.Dropped)); err != nil {
				return err
			}
		}
		return table.flush()
	})
}

// ndbEndpoint reads NODE, NODE:PORT or ".".
func ndbEndpoint(text string, nodes []string) (topo.Endpoint, error) {
	if text == "." {
		return topo.Endpoint{}, nil
	}
	name, portText, hasPort := strings.Cut(text, ":")
	port, err := strconv.ParseUint(portText, 10, 16)
	if hasPort && (err != nil || port == 0) {
		return topo.Endpoint{}, fmt.Errorf("%q: a port is a number from 1, as in s1:3", text)
	}
	if slices.ContainsFunc(nodes, func(node string) bool { return strings.EqualFold(node, name) }) {
		return topo.Endpoint{Node: name, Port: topo.Port(port)}, nil
	}
	if closest, ok := suggest.Closest(name, nodes); ok {
		return topo.Endpoint{}, fmt.Errorf("no node is called %q; did you mean %q?", name, closest)
	}
	return topo.Endpoint{}, fmt.Errorf("no node is called %q; the table nodes lists them", name)
}
