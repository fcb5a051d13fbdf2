package scenario

import (
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
)

const slowEvents = `events:
  - {at: 1s, from: r1, to: r2, rate: 2Mbit}
  - {at: 2s, from: r1, to: r2, rate: 1Mbit}
  - {at: 3s, from: r1, to: r2, rate: 0}
  - {at: 4s, from: r1, to: r2, rate: 0Mbit}
  - {at: 5s, from: r1, to: r2, rate: 8Mbit}
`

func TestAPausedLinkKeepsItsLastRate(t *testing.T) {
	s := mustDecode(t, parse(t, sample+slowEvents))
	hop := s.Events[0].Hop
	if paused, resumed := s.LinkAt(hop, 4*time.Second), s.LinkAt(hop, 5*time.Second); !paused.Paused || paused.Rate != aqm.Mbit || resumed.Paused {
		t.Errorf("got %+v, and then %+v", paused, resumed)
	}
	if got := s.Capacity(hop, 2*time.Second, 6*time.Second); got != 9e6/8 {
		t.Errorf("the link could send %v bytes", got)
	}
}

func TestSlowestRateAndFirstPauseAreWarnedOf(t *testing.T) {
	bounded := strings.Replace(sample, "loss: 1}", "loss: 1, max_delay: 5ms}", 1)
	for text, want := range map[string][]string{
		bounded: nil,
		strings.Replace(bounded, "40Mbit", "2Mbit", 1): {"s.yaml:8: links[1]: the max_delay of class gold cannot hold under 2.423Mbit"},
		bounded + slowEvents: {
			"s.yaml:15: events[1]: the max_delay of class gold cannot hold under 2.423Mbit",
			"s.yaml:16: events[2]: the max_delay of class gold cannot hold while the link is paused",
		},
	} {
		file := parse(t, text)
		if _, err := Decode(file, ""); err != nil || len(file.Warnings()) != len(want) {
			t.Fatalf("got %v and %v, want %q", err, file.Warnings(), want)
		}
		for i, warning := range file.Warnings() {
			if !strings.HasPrefix(warning.Error(), want[i]) {
				t.Errorf("got %v, want %s", warning, want[i])
			}
		}
	}
}
