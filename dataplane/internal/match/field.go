package match

import (
	"cmp"
	"math/bits"
	"slices"
)

// A ruleSet has a bit for each rule.
type ruleSet []uint64

func words(rules int) int { return (rules + 63) / 64 }

func (s ruleSet) put(rule int, in bool) {
	if s[rule/64] &^= 1 << (rule % 64); in {
		s[rule/64] |= 1 << (rule % 64)
	}
}

// A key is the value of a field, as a number of 128 bits.
type key struct{ high, low uint64 }

func (k key) less(other key) bool {
	return k.high < other.high || k.high == other.high && k.low < other.low
}

// next returns the key after k, unless k is the last.
func (k key) next() (key, bool) {
	low, carry := bits.Add64(k.low, 1, 0)
	high, carry := bits.Add64(k.high, 0, carry)
	return key{high, low}, carry == 0
}

// A span is the keys from first to last.
type span struct{ first, last key }

// A field divides the keys into intervals, within which the same rules are satisfied.
type field struct {
	starts []key // of the intervals; the first is zero
	sets   ruleSet
	words  int // of each interval's part of sets
}

// newField takes the spans that each rule accepts, where nil stands for all keys. It
// returns nil if every rule accepts all.
func newField(byRule [][]span) *field {
	type edge struct {
		at           key
		rule, change int
	}
	var edges []edge
	satisfied, tested := make(ruleSet, words(len(byRule))), false
	for rule, spans := range byRule {
		satisfied.put(rule, spans == nil)
		tested = tested || spans != nil
		for _, s := range spans {
			edges = append(edges, edge{s.first, rule, 1})
			if end, ok := s.last.next(); ok {
				edges = append(edges, edge{end, rule, -1})
			}
		}
	}
	if !tested {
		return nil
	}
	slices.SortFunc(edges, func(a, b edge) int { return cmp.Or(cmp.Compare(a.at.high, b.at.high), cmp.Compare(a.at.low, b.at.low)) })

	f := &field{starts: []key{{}}, sets: slices.Clone(satisfied), words: len(satisfied)}
	covering := make([]int, len(byRule)) // how many of each rule's spans cover the key
	for i, e := range edges {
		covering[e.rule] += e.change
		satisfied.put(e.rule, covering[e.rule] > 0)
		if i+1 == len(edges) || edges[i+1].at != e.at {
			f.starts, f.sets = append(f.starts, e.at), append(f.sets, satisfied...)
		}
	}
	return f
}

// find returns the rules that a key satisfies, which are those of the last interval to
// start at or before it.
func (f *field) find(k key) ruleSet {
	low, high := 0, len(f.starts)
	for high-low > 1 {
		if middle := (low + high) / 2; k.less(f.starts[middle]) {
			high = middle
		} else {
			low = middle
		}
	}
	return f.sets[low*f.words:][:f.words]
}

// narrow takes out of a set the rules that a key does not satisfy. A nil field takes out none.
func (f *field) narrow(rules ruleSet, k key) {
	if f != nil {
		satisfied := f.find(k)
		rules.intersect(satisfied, satisfied)
	}
}

// narrowByEither takes out the rules that neither of two keys satisfies.
func (f *field) narrowByEither(rules ruleSet, a, b key) {
	if f != nil {
		rules.intersect(f.find(a), f.find(b))
	}
}

// intersect keeps the rules that are in a or in b.
func (s ruleSet) intersect(a, b ruleSet) {
	for i := range s {
		s[i] &= a[i] | b[i]
	}
}
