package dscp

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]Codepoint{
		"AF11": 10, "af43": 38, "Ef": 46, "cs6": 48, "le": 1, "voice-admit": 44, "BE": 0, "0": 0, "63": 63, "0x2e": 46, "010": 10,
	} {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("Parse(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "AF14", "CS8", "64", "-1", "0xb8", "1.5"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("Parse(%q) = %d, want an error", text, got)
		}
	}
	for c := range Codepoint(codepoints) {
		if got, err := Parse(c.String()); got != c || err != nil {
			t.Errorf("%d printed as %v and read back as %d, %v", c, c, got, err)
		}
	}
}

// These are on the wire: routers of different releases must agree on them.
func TestCarrierLevels(t *testing.T) {
	for classes, want := range map[int][]float64{
		2: {1, 1.5, 2.1875, 3.3125, 4.875, 7.25, 10.75, 16},
		3: {1, 2, 4, 8, 16},
		4: {1, 2.5, 6.375, 16},
		5: {1, 4, 16},
		8: {1, 16},
	} {
		c, err := NewCarrier(classes)
		if err != nil {
			t.Fatal(err)
		}
		if !slices.Equal(c.levels, want) {
			t.Errorf("%d classes: levels %v, want %v", classes, c.levels, want)
		}
	}
	for _, classes := range []int{0, 9} {
		if _, err := NewCarrier(classes); err == nil {
			t.Errorf("%d classes were accepted", classes)
		}
	}
}

func TestCarrierKeepsTheClassAndTheMeanCount(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		classes := rapid.IntRange(1, 8).Draw(t, "classes")
		class := rapid.IntRange(0, classes-1).Draw(t, "class")
		count := rapid.Float64Range(1, 2*MaxCount).Draw(t, "count")
		c, _ := NewCarrier(classes)

		const draws = 2000
		var mean float64
		for draw := range draws {
			gotClass, gotCount, ok := c.Decode(c.Encode(class, count, float64(draw)/draws))
			if !ok || gotClass != class {
				t.Fatalf("class %d read back as %d, %v", class, gotClass, ok)
			}
			mean += gotCount / draws
		}
		// The draws are evenly spaced, so the mean is off by at most one draw's share of a step.
		if tolerance := float64(MaxCount-1) / draws; math.Abs(mean-min(count, MaxCount)) > tolerance {
			t.Fatalf("mean count %v, want %v", mean, count)
		}
	})
}

func TestCarrierLeavesOtherCodepointsAlone(t *testing.T) {
	c, _ := NewCarrier(3)
	for codepoint := range Codepoint(codepoints) {
		_, _, ok := c.Decode(codepoint)
		if want := codepoint%4 == 3 && codepoint != 63; ok != want {
			t.Errorf("Decode(%d) ok = %v, want %v", codepoint, ok, want)
		}
	}
}
