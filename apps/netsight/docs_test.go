package netsight_test

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tppnet/tppnet/apps/netsight"
	"github.com/tppnet/tppnet/apps/netsight/ndb"
)

func TestTheManualQuotesTheCode(t *testing.T) {
	flat := func(text []byte) string { return strings.Join(strings.Fields(string(text)), " ") }
	manual := must(os.ReadFile("../../docs/netsight.md"))
	for language, file := range map[string]string{"go": "example_test.go", "sql": "ndb/schema.sql"} {
		snippet := regexp.MustCompile("(?s)```" + language + "\\s(.*?)```").FindSubmatch(manual)
		if snippet == nil || !strings.Contains(flat(must(os.ReadFile(file))), flat(snippet[1])) {
			t.Errorf("the %s in docs/netsight.md is not that of %s", language, file)
		}
	}
}

func TestTheExampleWorks(t *testing.T) {
	path := filepath.Join(t.TempDir(), "h.db")
	var pcap bytes.Buffer
	simulate(t, "generate: dumbbell,2", 1, func(r *rig) {
		r.rule("s2", "")
		if err := troubleshoot(r.t.Context(), r.plane, path, &pcap, func() {
			r.send("h1", "h3", 80, 2)
			r.send("h1", "h3", 81, 3)
			time.Sleep(time.Millisecond)
		}); err != nil {
			t.Error(err)
		}
	})
	db := must(ndb.Open(path))
	defer db.Close()
	profile := netsight.NewProfile(netsight.Link{To: "h3"}, netsight.BySender)
	if err := db.Replay(t.Context(), ndb.Search{}, profile); err != nil || profile.Feeders()[0].Packets != 3 || bytes.Count(pcap.Bytes(), []byte("<drop:rule>")) != 2 {
		t.Errorf("%v, %v", err, profile.Feeders())
	}
}
