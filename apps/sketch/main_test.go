package sketch_test

import (
	"fmt"
	"io"
	"os"
	"testing"

	"github.com/tppnet/tppnet/emu/emutest"
)

func TestMain(m *testing.M) { emutest.Main(m) }

// The example has no Output of its own, since not every machine can run it.
func TestTheExampleWorks(t *testing.T) {
	emutest.StartYAML(t, "generate: minimal").Close() // skips where networks cannot run
	out, stdout := must(os.CreateTemp(t.TempDir(), "")), os.Stdout
	defer out.Close()
	os.Stdout = out
	Example()
	os.Stdout = stdout
	must(out.Seek(0, io.SeekStart))
	var count int
	if _, err := fmt.Fscanf(out, "switch 1, port 3: %d destinations\n", &count); err != nil || count < 185 || count > 215 {
		t.Errorf("counted %d of 200: %v", count, err)
	}
}
