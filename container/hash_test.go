package container

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
)

// Hashes are stored in snapshots, so these can never change.
func TestHashesAreFixed(t *testing.T) {
	var got []hash
	for _, n := range []int{0, 1, 3, 4, 7, 8, 16, 17, 100} {
		got = append(got, hashString(strings.Repeat("heapkit", 15)[:n], 0x0123456789abcdef))
	}
	if want := "[168106098 3848007323 32025563 3315319823 487407914 2924074878 174367743 2950549623 4108423882]"; fmt.Sprint(got) != want {
		t.Errorf("got %v", got)
	}
}

func TestSimilarKeysSpreadEvenly(t *testing.T) {
	const keys, homes = 1 << 16, 1 << 8
	for name, key := range map[string]func(uint64) []byte{
		"low bits":  func(i uint64) []byte { return binary.LittleEndian.AppendUint64(nil, i) },
		"high bits": func(i uint64) []byte { return binary.BigEndian.AppendUint64(nil, i) },
		"decimal":   func(i uint64) []byte { return fmt.Append(nil, i) },
		"prefixed":  func(i uint64) []byte { return fmt.Appendf(nil, "%040d", i) },
		"suffixed":  func(i uint64) []byte { return fmt.Appendf(nil, "%-40d", i) },
	} {
		var load [homes]int
		moved := 0
		for i := range uint64(keys) {
			home := hashBytes(key(i), 0x9d2c5680f00dfeed).home(0, homes)
			if load[home]++; home != hashBytes(key(i), 0x5851f42d4c957f2d).home(0, homes) {
				moved++
			}
		}
		for home, n := range load {
			if n < keys/homes*2/3 || n > keys/homes*4/3 || moved < keys*98/100 {
				t.Fatalf("%s: home %d has %d keys, and another seed moves %d", name, home, n, moved)
			}
		}
	}
}
