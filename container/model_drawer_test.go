package container_test

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// drawer has the keys with strings in them, and maps that are changed by Store. The files of
// versions 1 and 2 in testdata have no drawer.
type drawer struct {
	ByTenant container.Map[tenantKey, card]
	ByPair   container.Map[[2]name, int]
	ByWide   container.Map[wideKey, container.String]
	ByText   container.Map[string, card]
	Sorted   container.OrderedMap[string, card]
}

type tenantKey struct {
	Tenant string
	ID     int16
	_      int8
	Share  float32
}

// wideKey has padding, and a field that begins 64 bytes after that.
type wideKey struct {
	Kind   uint8
	Name   [56]byte
	_      [0]uint64
	Serial uint64
}

type plainDrawer struct {
	byTenant       map[tenantKey]plainCard
	byPair         map[[2]name]int
	byWide         map[wideKey]string
	byText, sorted map[string]plainCard
}

func newPlainDrawer() *plainDrawer {
	return &plainDrawer{map[tenantKey]plainCard{}, map[[2]name]int{}, map[wideKey]string{}, map[string]plainCard{}, map[string]plainCard{}}
}

func (d *drawer) compare(t *testing.T, m *gc.Mutator, want *plainDrawer) {
	readCard := func(c *card) plainCard { return plainCard{c.Rank, c.Text.Get(m)} }
	if !maps.Equal(readMap(t, m, &d.ByTenant, readCard), want.byTenant) || !maps.Equal(readMap(t, m, &d.ByText, readCard), want.byText) ||
		!maps.Equal(readMap(t, m, &d.ByPair, func(n *int) int { return *n }), want.byPair) ||
		!maps.Equal(readMap(t, m, &d.ByWide, func(s *container.String) string { return s.Get(m) }), want.byWide) ||
		!maps.Equal(readOrdered(t, m, &d.Sorted, readCard), want.sorted) {
		t.Fatal("the drawer differs from its model")
	}
}

var errRefused = errors.New("refused")

// storeCard stores a card, or, if refuse is set, fails when half of it is in place.
func storeCard[K comparable](m *gc.Mutator, store func(*gc.Mutator, K, func(*card)), model map[K]plainCard, key K, want plainCard, refuse bool) bool {
	wasZero := false
	outcome := panicOf(func() {
		store(m, key, func(c *card) {
			wasZero = c.Rank == 0 && c.Text.Len(m) == 0
			c.Text.Set(m, want.text)
			if refuse {
				panic(errRefused)
			}
			c.Rank = want.rank
		})
	})
	if !refuse {
		model[key] = want
	}
	return wasZero && (outcome == errRefused.Error()) == refuse
}

// change makes one random change to both, and reports whether their answers agree.
func (d *drawer) change(rng *rand.Rand, m *gc.Mutator, p *plainDrawer) bool {
	n, refuse := rng.IntN(1000), rng.IntN(3) == 0
	text, value := strings.Repeat("t", n%200%31)+fmt.Sprint(n%200), plainCard{int16(n), fmt.Sprint(n)}
	tenant := tenantKey{Tenant: text[:n%200%2], ID: int16(n % 40), Share: float32(math.Copysign(float64(n%3), float64(n%2)-0.5))}
	pair, wide := [2]name{name("abc"[:n/4%4]), name("abc"[n%4:])}, wideKey{Kind: 1, Serial: uint64(n%100) << 8}
	switch rng.IntN(9) {
	case 0, 1:
		return storeCard(m, d.ByTenant.Store, p.byTenant, tenant, value, refuse)
	case 2, 3:
		return storeCard(m, d.ByText.Store, p.byText, text, value, refuse)
	case 4:
		return storeCard(m, d.Sorted.Store, p.sorted, text, value, refuse)
	case 5:
		*d.ByPair.Put(m, pair) += n
		p.byPair[pair] += n
	case 6:
		d.ByWide.Store(m, wide, func(s *container.String) { s.Set(m, text) })
		p.byWide[wide] = text
	default:
		delete(p.sorted, text)
		d.Sorted.Delete(m, text)
		return remove(m, &d.ByTenant, p.byTenant, tenant) && remove(m, &d.ByText, p.byText, text) &&
			remove(m, &d.ByPair, p.byPair, pair) && remove(m, &d.ByWide, p.byWide, wide)
	}
	return true
}
