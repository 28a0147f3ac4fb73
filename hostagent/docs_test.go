package hostagent_test

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestTheManualQuotesTheExample(t *testing.T) {
	text := func(name string) string { return strings.ReplaceAll(string(must(os.ReadFile(name))), "\r", "") }
	flat := func(s string) string { return strings.Join(strings.Fields(s), " ") }
	example := flat(text("example_test.go"))
	snippets := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(text("../docs/apps.md"), -1)
	if len(snippets) == 0 {
		t.Fatal("docs/apps.md has no Go in it")
	}
	for _, snippet := range snippets {
		if !strings.Contains(example, flat(snippet[1])) {
			t.Errorf("example_test.go lacks this part of docs/apps.md:\n%s", snippet[1])
		}
	}
}

func TestTheExampleWorks(t *testing.T) {
	simulate(t, strings.Replace(row, "[s2, s3]", "{between: [s2, s3], rate: 1Mbps}", 1), func(t *testing.T, n network) {
		// The first of the packets is being sent while the others arrive.
		peaks := must(watchQueues(t.Context(), n.plane, func() { n.send("h1", "h2", 80, 7) }))
		if got, want := fmt.Sprint(peaks), "map[{1 2}:0 {2 2}:5 {3 2}:0]"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		if got, want := fmt.Sprint(must(leaveMark(t.Context(), n.plane, "h3", "h2"))), "map[s1:0 s2:42 s3:42]"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}
