//go:build linux

package emutest_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/tppnet/tppnet/emu/emutest"
)

// A benchmark starts a network just as a test does.
func ExampleStartYAML() {
	benchmarkConnect := func(b *testing.B) {
		n := emutest.StartYAML(b, "{generate: minimal, defaults: {link: {delay: 10ms}}}")
		if _, err := n.Host("h2").Listen("tcp", ":80"); err != nil {
			b.Fatal(err)
		}
		for b.Loop() {
			c, err := n.Host("h1").Dial("tcp", "h2:80")
			if err != nil {
				b.Fatal(err)
			}
			c.Close()
		}
	}

	each := time.Duration(testing.Benchmark(benchmarkConnect).NsPerOp())
	fmt.Println("connecting takes a round trip:", each >= 40*time.Millisecond)
	// Output: connecting takes a round trip: true
}
