package traffic

import (
	"container/heap"
	"time"
)

// A Schedule merges sources into one series of packets, in order of time. Each
// source has a tag that says whose it is.
type Schedule[Tag any] struct {
	entries entries[Tag]
}

// Add adds a source.
func (s *Schedule[Tag]) Add(source Source, tag Tag) {
	heap.Push(&s.entries, entry[Tag]{at: source.Next(), source: source, tag: tag})
}

// Next returns the next packet's time and its source's tag. The schedule must
// have a source.
func (s *Schedule[Tag]) Next() (time.Duration, Tag) {
	first := s.entries[0]
	s.entries[0].at = first.source.Next()
	heap.Fix(&s.entries, 0)
	return first.at, first.tag
}

type entry[Tag any] struct {
	at     time.Duration
	source Source
	tag    Tag
}

type entries[Tag any] []entry[Tag]

func (e entries[Tag]) Len() int           { return len(e) }
func (e entries[Tag]) Less(i, j int) bool { return e[i].at < e[j].at }
func (e entries[Tag]) Swap(i, j int)      { e[i], e[j] = e[j], e[i] }
func (e *entries[Tag]) Push(x any)        { *e = append(*e, x.(entry[Tag])) }

func (e *entries[Tag]) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}
