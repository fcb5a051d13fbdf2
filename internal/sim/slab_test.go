package sim

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSlabKeepsEachItemUntilItIsFreed(t *testing.T) {
	var (
		s      slab[int]
		held   []uint32
		model  = map[uint32]int{}
		most   int
		random = rand.New(rand.NewPCG(1, 2))
	)
	for item := range 20_000 {
		if len(held) > 0 && random.IntN(1000) < len(held) {
			at := random.IntN(len(held))
			if i := held[at]; s.items[i] != model[i] {
				t.Fatalf("place %d holds %d, want %d", i, s.items[i], model[i])
			}
			s.free(held[at])
			delete(model, held[at])
			held = slices.Delete(held, at, at+1)
			continue
		}
		i := s.add(item)
		if _, taken := model[i]; taken || i == 0 {
			t.Fatalf("place %d was handed out, and is not free", i)
		}
		model[i], held = item, append(held, i)
		most = max(most, len(held))
	}
	if len(s.items) > 2*most {
		t.Errorf("%d places for at most %d items", len(s.items), most)
	}
}
