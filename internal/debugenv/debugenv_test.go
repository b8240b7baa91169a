package debugenv

import "testing"

func TestValues(t *testing.T) {
	for value, want := range map[string]struct{ collected, manual bool }{
		"": {}, "0": {}, "yes": {}, "1": {true, true}, "true": {true, false},
	} {
		t.Setenv("HEAPKIT_DEBUG", value)
		if Collected() != want.collected || Manual() != want.manual {
			t.Errorf("%q: got %v and %v, want %+v", value, Collected(), Manual(), want)
		}
	}
}
