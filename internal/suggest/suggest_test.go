package suggest

import "testing"

func TestClosest(t *testing.T) {
	words := []string{"rate", "delay", "loss", "Link:QueueSize", "Link:QueueSizes", "a"}
	for word, want := range map[string]string{
		"rtae": "rate", "dealy": "delay", "los": "loss", "DELAY": "delay", "ratee": "rate",
		"link:queueszie": "Link:QueueSize", "colour": "", "": "", "b": "",
	} {
		if got, ok := Closest(word, words); got != want || ok != (want != "") {
			t.Errorf("Closest(%q) = %q, %v; want %q", word, got, ok, want)
		}
	}
}
