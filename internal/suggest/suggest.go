// Package suggest finds what a misspelt word was meant to be.
package suggest

import "strings"

// Closest returns the candidate that is fewest edits from word, ignoring case,
// and whether it is near enough to be worth suggesting. Of equals it returns
// the first.
func Closest(word string, candidates []string) (string, bool) {
	w := []rune(strings.ToLower(word))
	best, found := "", false
	limit := min(max(len(w)/3, 1), 4)
	for _, candidate := range candidates {
		c := []rune(strings.ToLower(candidate))
		if len(c) > len(w)+limit || len(w) > len(c)+limit {
			continue
		}
		// A word that has nothing in common with a candidate is no typo of it.
		if d := distance(w, c); d <= limit && d < max(len(w), len(c)) {
			best, found, limit = candidate, true, d-1
		}
	}
	return best, found
}

// distance counts the insertions, deletions, substitutions and swaps of
// neighbours that turn a into b.
func distance(a, b []rune) int {
	n := len(b) + 1
	rows := make([]int, 3*n)
	older, above, row := rows[:n], rows[n:2*n], rows[2*n:]
	for j := range above {
		above[j] = j
	}
	for i := range a {
		row[0] = i + 1
		for j := range b {
			d := above[j]
			if a[i] != b[j] {
				d = 1 + min(d, above[j+1], row[j])
			}
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				d = min(d, older[j-1]+1)
			}
			row[j+1] = d
		}
		older, above, row = above, row, older
	}
	return above[len(b)]
}
