// Package exampletest does for examples, which cannot skip themselves, what package
// emutest does for tests.
package exampletest

import (
	"context"
	"errors"
	"flag"
	"os"

	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/topo"
)

// SkipIfUnsupported leaves out a package's examples on a machine that cannot run
// networks. Call it first in TestMain.
func SkipIfUnsupported() {
	emu.Init()
	if required := os.Getenv(emutest.RequireVariable); required != "" && required != "0" {
		return
	}
	n, err := emu.Start(context.Background(), &topo.Topology{Hosts: []topo.Host{{Name: "h1"}}})
	if err == nil {
		n.Close()
	} else if errors.Is(err, emu.ErrUnsupported) {
		_ = flag.Set("test.skip", "^Example") // package testing has defined it
	}
}
