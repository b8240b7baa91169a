package debugenv

import "testing"

func TestValues(t *testing.T) {
	for value, want := range map[string]bool{"": false, "0": false, "false": false, "yes": false, "1": true, "true": true} {
		t.Setenv("HEAPKIT_DEBUG", value)
		if On() != want || Collected() != want {
			t.Errorf("%q: got %v and %v, want %v", value, On(), Collected(), want)
		}
	}
}
