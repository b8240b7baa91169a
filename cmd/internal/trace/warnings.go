package trace

import "fmt"

// flaw is a way in which a log falls short of a whole record, and is read all the same.
type flaw uint8

const (
	cutLine flaw = iota
	interrupted
	noResult
	noCall
	restarted
	noFree
	guessedCall
	misaligned
	flaws
)

var flawTexts = [flaws]string{
	cutLine:     "the last line is cut off, as when a signal ends the program, and was left out",
	interrupted: "a call never finished, and was left out",
	noResult:    "an aligned allocation has no result, which this valgrind does not print, and was left out",
	noCall:      "a block comes from no call, as valgrind does not print valloc, and was left out",
	restarted:   "tracing starts again, so any calls that were made while it was off are missing",
	noFree:      "a live address is allocated again and no late free follows, so one was assumed",
	guessedCall: "a result could be that of several threads' calls, and was given to the latest",
	misaligned:  "a result is not a multiple of the argument that was taken for its alignment",
}

// occurrences counts one flaw.
type occurrences struct{ count, first int }

func (b *builder) warn(f flaw, line int) {
	o := &b.flaws[f]
	if o.count++; o.count == 1 || line < o.first {
		o.first = line
	}
}

// lose warns of an allocation that is left out. Its address may be one that was
// freed earlier, so that another free of such an address is no double free.
func (b *builder) lose(f flaw, line int) {
	b.warn(f, line)
	b.resumed = b.line
}

func (b *builder) warnings() (lines []string) {
	for f, o := range b.flaws {
		switch {
		case o.count == 1:
			lines = append(lines, fmt.Sprintf("line %d: %s", o.first, flawTexts[f]))
		case o.count > 1:
			lines = append(lines, fmt.Sprintf("line %d: %s (%d times in all)", o.first, flawTexts[f], o.count))
		}
	}
	return lines
}
