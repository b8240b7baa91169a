package analysis

import (
	"regexp"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/walker"
)

var (
	hiddenAddress = regexp.MustCompile(`[+/.]0x[0-9a-f]+|(\$\$Lambda\$\d+)[/.]\d+`)
	lambdaNumber  = regexp.MustCompile(`(\$\$Lambda)\$\d+`)
)

// stableNames returns ever looser forms of a class's name, without the parts that
// differ from one run to the next: a hidden class's address, and a lambda's number.
func stableNames(class string) [3]string {
	placeless := hiddenAddress.ReplaceAllString(class, "$1")
	return [...]string{class, placeless, lambdaNumber.ReplaceAllString(placeless, "$1")}
}

// PairClasses pairs the tallies of two files that are for one class. Either half of a
// pair may be zero. Tallies of one file that have one name are added up.
func PairClasses(before, after []walker.ClassTally) (pairs [][2]walker.ClassTally) {
	type candidate struct {
		walker.ClassTally
		names [3]string
	}
	var unpaired [2][]candidate
	for side, tallies := range [...][]walker.ClassTally{before, after} {
		for _, t := range sumByName(tallies) {
			unpaired[side] = append(unpaired[side], candidate{t, stableNames(t.Name)})
		}
	}
	type key struct {
		name  string
		tally walker.Tally
	}
	// Where a looser name leaves a choice, the classes that have not changed pair first.
	for round := range 2 * len(candidate{}.names) {
		keyOf := func(c candidate) key {
			if round%2 == 0 {
				return key{c.names[round/2], c.Tally}
			}
			return key{name: c.names[round/2]}
		}
		waiting := map[key][]int{}
		for i, c := range unpaired[0] {
			waiting[keyOf(c)] = append(waiting[keyOf(c)], i)
		}
		unpaired[1] = slices.DeleteFunc(unpaired[1], func(c candidate) bool {
			partners := waiting[keyOf(c)]
			if len(partners) > 0 {
				pairs = append(pairs, [...]walker.ClassTally{unpaired[0][partners[0]].ClassTally, c.ClassTally})
				waiting[keyOf(c)], unpaired[0][partners[0]].Count = partners[1:], paired
			}
			return len(partners) > 0
		})
		unpaired[0] = slices.DeleteFunc(unpaired[0], func(c candidate) bool { return c.Count == paired })
	}
	for side, candidates := range unpaired {
		for _, c := range candidates {
			var pair [2]walker.ClassTally
			pair[side] = c.ClassTally
			pairs = append(pairs, pair)
		}
	}
	return pairs
}

// paired stands in for the count of a class that has found its partner.
const paired = -1

// sumByName adds up the tallies that have one name, and sorts them by it.
func sumByName(tallies []walker.ClassTally) (sums []walker.ClassTally) {
	for _, t := range slices.SortedFunc(slices.Values(tallies), func(a, b walker.ClassTally) int { return strings.Compare(a.Name, b.Name) }) {
		if last := len(sums) - 1; last >= 0 && sums[last].Name == t.Name {
			add(&sums[last].Tally, t.Tally)
		} else {
			sums = append(sums, t)
		}
	}
	return sums
}
