package csvcell

import "testing"

func TestCellsStayText(t *testing.T) {
	for cell, want := range map[string]string{
		"007": "007", "-1e-3": "-1e-3", "+5": "+5", "a=b": "a=b", "'a": "'a", "": "",
		"=A1": "'=A1", "'=A1": "''=A1", " =A1": "' =A1", "-1+A1": "'-1+A1", "-inf": "'-inf", "\tx": "'\tx", "@x": "'@x",
		"-1\n=A1": "'-1\n=A1",
	} {
		if got := Escape(cell); got != want {
			t.Errorf("%q became %q, want %q", cell, got, want)
		}
	}
}
