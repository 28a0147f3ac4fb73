package sweep

import (
	"slices"
	"strings"
	"testing"
)

func TestResultsOfOtherPrograms(t *testing.T) {
	r, err := parseResult([]byte("\ufeff" + `{"checks": [{"name": "a", "measured": 1.50, "ok": true}, {"name": "b", "measured": null, "ok": false}]}` + "\r\n"))
	if err != nil || r.Checks[0].Measured != "1.50" || r.Checks[1].Measured != "" || !slices.Equal(r.failedChecks(), []string{"b"}) {
		t.Errorf("%+v, %v", r, err)
	}
	for text, want := range map[string]string{
		"":                                       "line 1: unexpected end",
		"[]":                                     "must be an object",
		`{"goodput": 3}`:                         `neither "checks" nor "observations"`,
		`{"checks": [{"name": "a"}]}`:            `check 1 needs a "name" and an "ok"`,
		`{"observations": [{}]}`:                 `observation 1 needs a "name"`,
		"{\"checks\":\n[{\"measured\": NaN}]}":   "line 2: JSON has no NaN",
		"{\"checks\":\n[{\"ok\": \"yes\"}]}":     "line 2: checks.ok cannot be a JSON string",
		`{"checks": [{"measured": "=cmd|'x'"}]}`: "must be a number",
	} {
		if _, err := parseResult([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v; want %q", text, err, want)
		}
	}
}

func TestColumnsHaveDistinctNames(t *testing.T) {
	got := tables[0].header(Flags{{Name: "name"}, {Name: "name_flag"}, {Name: "ok"}})
	if want := []string{"name_flag_flag", "name_flag", "ok_flag", "name", "measured", "ok"}; !slices.Equal(got, want) {
		t.Errorf("%q", got)
	}
}
