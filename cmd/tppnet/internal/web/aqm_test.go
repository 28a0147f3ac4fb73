package web

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/topo"
)

func TestPageShowsAnAQMAndATrace(t *testing.T) {
	b := newBrowser(t)
	n := emutest.StartYAML(t, bottleneck)
	path := filepath.Join(t.TempDir(), strings.Repeat("long", 20)+".trace")
	if err := os.WriteFile(path, []byte("1\n2\n4\n"), 0o666); err != nil {
		t.Fatal(err)
	}
	patch, err := topo.ParsePatch("aqm=pie trace=" + path)
	if err == nil {
		err = n.Link("s1", "s2").SetForward(patch.Apply)
	}
	if err != nil {
		t.Fatal(err)
	}
	b.open(serve(t, n))
	b.click(`[data-link="1"] .halo`)
	flood(t, n, "h1", "h2", 30)
	b.await(`text("#ways").includes("aqm=pie") && /^[1-9][\d.]*\|0$/.test(text("#sojourn .values span"))`)
	b.await(`all("#ways")[0].offsetWidth <= all("#ways")[0].parentNode.clientWidth && !text("#link-note").includes("busiest 100 ms")`)
	b.await(`/\d aqm/.test(text("#link-note")) && text("#link-note").includes("drop probability at s1:2")`)
	b.await(`/^(8\.\d+|9(\.\d+)?) Mb\/s\|0 b/.test(text("#throughput .values span")) && all('[data-link="1"].full').length`)
}
