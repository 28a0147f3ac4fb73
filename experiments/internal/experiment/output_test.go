package experiment

import (
	"math"
	"testing"
)

func TestEveryNumberStaysANumberInCSV(t *testing.T) {
	for _, x := range []float64{-1.5, math.Inf(1), math.Inf(-1), math.NaN()} {
		if got := escape(Cell(x)); got != Cell(x) {
			t.Errorf("%v is written as %s", x, got)
		}
	}
	if got := escape("+Inf+A1"); got != "'+Inf+A1" {
		t.Errorf("a formula is written as %s", got)
	}
}
