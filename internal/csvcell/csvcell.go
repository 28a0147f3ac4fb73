// Package csvcell keeps spreadsheets from running the text in CSV files.
package csvcell

import "regexp"

var (
	formula = regexp.MustCompile(`^'*[\t\r]|^'*\s*[=+@-]`)
	number  = regexp.MustCompile(`^[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$`)
)

// Escape puts an apostrophe before what a spreadsheet would take for a formula. What
// already looks like that gets one more, so that no two values become the same. Decimal
// numbers stay as they are.
func Escape(cell string) string {
	// Tables have millions of cells, and nearly all start with a digit or a letter.
	if cell == "" || cell[0] >= '0' && cell[0] != '=' && cell[0] != '@' {
		return cell
	}
	if formula.MatchString(cell) && !number.MatchString(cell) {
		return "'" + cell
	}
	return cell
}
