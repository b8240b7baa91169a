// Package util knows nothing of the heap.
package util

import "time"

func Swap[T any](s []T, i, j int) { s[i], s[j] = s[j], s[i] }
func Head[T any](s []T) *T        { return &s[0] }
func Nap()                        { time.Sleep(time.Millisecond) }

type Stack[T any] struct{ items []T }

func (s *Stack[T]) Push(v T) { s.items = append(s.items, v) }
func (s *Stack[T]) Len() int { return len(s.items) }

func (s *Stack[T]) Pop() T {
	v := s.items[len(s.items)-1]
	s.items = s.items[:len(s.items)-1]
	return v
}
