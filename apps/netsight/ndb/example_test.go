package ndb_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tppnet/tppnet/apps/netsight"
	"github.com/tppnet/tppnet/apps/netsight/ndb"
)

// Which DNS packets were dropped?
func Example() {
	db, err := ndb.Open("testdata/v1.db")
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	search := ndb.Search{Path: netsight.MustParsePattern("^h1 .* <drop>"), Where: "dport = ?", Args: []any{53}}
	for h, err := range db.Histories(context.Background(), search) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(h)
	}
	// Output:
	// 3.000000s udp 10.0.0.1:4000>10.0.0.2:53: h1 s1 <drop:queue-full>
	// 4.000000s udp 10.0.0.1:4000>10.0.0.2:53: h1 s1 s2 s1 .{60} s2 <drop:ttl-expired>
}
