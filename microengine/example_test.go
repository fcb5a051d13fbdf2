//go:build linux

package microengine_test

import (
	"fmt"
	"log"
	"time"

	"github.com/prorata-router/prorata/microengine"
)

type packet = microengine.Packet[struct{}]

// printer is a stage that prints the packets on a ring and frees them.
type printer struct {
	in      *microengine.Ring[*packet]
	cache   *microengine.Cache[struct{}]
	printed chan struct{}
}

func (s *printer) Step(time.Duration) bool {
	p, ok := s.in.Take()
	if ok {
		fmt.Printf("%s\n", p.Bytes())
		s.cache.Put(p)
		s.in.Release()
		s.printed <- struct{}{}
	}
	return ok
}

func (s *printer) Idle(*microengine.Wait) {}

func Example() {
	pool, err := microengine.NewPool[struct{}](microengine.Stock{Bytes: 1514, Count: 1024})
	if err != nil {
		log.Fatal(err)
	}
	engine, err := microengine.New(false)
	if err != nil {
		log.Fatal(err)
	}
	defer pool.Close()
	defer engine.Close()

	ring := microengine.NewRing[*packet](64, nil, engine)
	stage := &printer{in: ring, cache: pool.NewCache(), printed: make(chan struct{}, 1)}
	engine.Start(stage)

	p := pool.NewCache().Get(5)
	copy(p.Bytes(), "hello")
	ring.Put(p)
	ring.Flush()
	<-stage.printed
	// Output: hello
}
