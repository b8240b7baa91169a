package container_test

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// cabinet has what a shelf cannot be given, since testdata/v1.heap.gz holds one.
type cabinet struct {
	Letter  container.Box[letter]
	Letters container.Map[uint8, container.Box[letter]]
	ByName  container.OrderedMap[name, container.String]
	ByScore container.OrderedMap[float32, container.OrderedMap[int8, struct{}]]
	Cards   container.Vec[card]
	Ranks   container.Vec[int16]
}

// card mixes references and plain bytes.
type card struct {
	Rank int16
	Text container.String
}

type plainCabinet struct {
	letter  letter
	letters map[uint8]letter
	byName  map[name]string
	byScore map[float32]map[int8]bool
	cards   []plainCard // their ranks are the model of Ranks too
}

type plainCard struct {
	rank int16
	text string
}

func newPlainCabinet() *plainCabinet {
	return &plainCabinet{letters: map[uint8]letter{}, byName: map[name]string{}, byScore: map[float32]map[int8]bool{}}
}

func (c *cabinet) compare(t *testing.T, m *gc.Mutator, want *plainCabinet) {
	got := &plainCabinet{
		letter:  c.Letter.Get(m),
		letters: readMap(t, m, &c.Letters, func(b *container.Box[letter]) letter { return b.Get(m) }),
		byName:  readOrdered(t, m, &c.ByName, func(s *container.String) string { return s.Get(m) }),
		byScore: readOrdered(t, m, &c.ByScore, func(set *container.OrderedMap[int8, struct{}]) map[int8]bool {
			return readOrdered(t, m, set, func(*struct{}) bool { return true })
		}),
		cards: want.cards[:0:0],
	}
	for i, card := range c.Cards.All(m) {
		if got.cards = append(got.cards, plainCard{card.Rank, card.Text.Get(m)}); *c.Ranks.At(m, i) != card.Rank {
			t.Fatalf("rank %d differs from its card's", i)
		}
	}
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got  %v\nwant %v", got, want)
	}
}

func keysOf[K, V any](all iter.Seq2[K, V]) (keys []K) {
	for key := range all {
		keys = append(keys, key)
	}
	return keys
}

// readOrdered copies a map, and checks its order both ways and that each key is found.
func readOrdered[K cmp.Ordered, V, P any](t *testing.T, m *gc.Mutator, from *container.OrderedMap[K, V], convert func(*V) P) map[K]P {
	to, keys := map[K]P{}, keysOf(from.Backward(m))
	slices.Reverse(keys)
	for key, value := range from.All(m) {
		if keys[len(to)] != key || from.Get(m, key) != value {
			t.Fatalf("key %v is out of place or not found", key)
		}
		to[key] = convert(value)
	}
	if len(to) != from.Len() || len(keys) != len(to) || !slices.IsSorted(keys) {
		t.Fatalf("%d keys forward, Len is %d, and backward they are %v", len(to), from.Len(), keys)
	}
	return to
}

func randomLetter(rng *rand.Rand) (l letter) {
	n := rng.IntN(1000)
	l.Text, l.Sent = strings.Repeat("é", n%50), time.Unix(0, rng.Int64()).UTC()
	if n%2 == 0 {
		l.To = strings.Fields(strings.Repeat(fmt.Sprint(n, " "), n%5))
	}
	if n%3 == 0 {
		l.Headers, l.reply = map[string]int{"": n, l.Text: -n}, new(randomLetter(rng))
	}
	return l
}

// randomName makes keys that share prefixes, hold zero bytes, and end on both sides of the
// part that a node holds.
func randomName(rng *rand.Rand) name {
	key := []byte("a\x00a\x00a\x00a\x00a\x00a\x00"[:rng.IntN(13)])
	for range rng.IntN(4) {
		key = append(key, "\x00a\xff"[rng.IntN(3)])
	}
	return name(key)
}

// change makes one random change to both, and checks the answers.
func (c *cabinet) change(t *testing.T, rng *rand.Rand, m *gc.Mutator, p *plainCabinet) {
	n, key := rng.IntN(1000), randomName(rng)
	score := float32(n%100-50) / 4
	switch rng.IntN(12) {
	case 0:
		p.letter, p.letters[uint8(n%20)] = randomLetter(rng), randomLetter(rng)
		c.Letter.Set(m, p.letter)
		c.Letters.Put(m, uint8(n%20)).Set(m, p.letters[uint8(n%20)])
	case 1, 2, 3, 4:
		value := c.ByName.Put(m, key)
		if !value.Equal(m, p.byName[key]) {
			t.Fatalf("%q holds %q", key, value.Get(m))
		}
		p.byName[key] = fmt.Sprint(n)
		value.Set(m, p.byName[key])
	case 5:
		_, had := p.byName[key]
		if delete(p.byName, key); c.ByName.Delete(m, key) != had || c.ByName.Get(m, key) != nil {
			t.Fatalf("deleting %q, which was there: %v", key, had)
		}
		c.ByScore.Delete(m, score)
		delete(p.byScore, score)
	case 6, 7:
		if c.ByScore.Put(m, score).Put(m, int8(n)); p.byScore[score] == nil {
			p.byScore[score] = map[int8]bool{}
		}
		p.byScore[score][int8(n)] = true
	case 8:
		c.changeRange(t, m, p, key, n)
	default:
		c.changeCards(rng, m, p, n)
	}
}

// changeRange checks a range, and now and then deletes it as it goes.
func (c *cabinet) changeRange(t *testing.T, m *gc.Mutator, p *plainCabinet, from name, n int) {
	all, direction := c.ByName.Ascend(m, from), 1
	if n%2 == 1 {
		all, direction = c.ByName.Descend(m, from), -1
	}
	order := func(a, b name) int { return direction * cmp.Compare(a, b) }
	want := slices.DeleteFunc(slices.SortedFunc(maps.Keys(p.byName), order), func(key name) bool { return order(key, from) < 0 })
	var got []name
	for key := range all {
		if got = append(got, key); n < 40 {
			c.ByName.Delete(m, key)
			delete(p.byName, key)
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("from %q by %d:\ngot  %q\nwant %q", from, direction, got, want)
	}
	if n == 999 {
		c.ByName.Clear(m)
		clear(p.byName)
	}
}

func (c *cabinet) changeCards(rng *rand.Rand, m *gc.Mutator, p *plainCabinet, n int) {
	i, j := rng.IntN(len(p.cards)+1), rng.IntN(len(p.cards)+1)
	switch rank := int16(n % 11); rng.IntN(8) {
	case 0:
		end := min(j+n%4, len(p.cards))
		c.Cards.Insert(m, i, c.Cards.Slice(m)[j:end]...)
		c.Ranks.Insert(m, i, c.Ranks.Slice(m)[j:end]...)
		p.cards = slices.Insert(p.cards, i, p.cards[j:end]...)
	case 1:
		if max(i, j) < len(p.cards) {
			c.Cards.Swap(m, i, j)
			c.Ranks.Swap(m, i, j)
			p.cards[i], p.cards[j] = p.cards[j], p.cards[i]
		}
	case 2:
		c.Cards.Reverse(m)
		c.Ranks.Reverse(m)
		slices.Reverse(p.cards)
	case 3:
		c.Cards.SortFunc(m, func(a, b *card) int { return cmp.Compare(a.Rank, b.Rank) })
		c.Ranks.SortFunc(m, func(a, b *int16) int { return cmp.Compare(*a, *b) })
		slices.SortStableFunc(p.cards, func(a, b plainCard) int { return cmp.Compare(a.rank, b.rank) })
	case 4:
		c.Cards.Truncate(m, min(len(p.cards), 100))
		c.Ranks.Truncate(m, min(len(p.cards), 100))
		p.cards = p.cards[:min(len(p.cards), 100)]
	default:
		c.Cards.Insert(m, i, card{Rank: rank})
		c.Cards.At(m, i).Text.Set(m, fmt.Sprint(n))
		c.Ranks.Insert(m, i, rank)
		p.cards = slices.Insert(p.cards, i, plainCard{rank, fmt.Sprint(n)})
	}
}
