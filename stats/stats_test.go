package stats

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"
)

// A fake is a router with one port and two classes, whose counters a test sets.
type fake struct {
	*Collector
	traffic [2]Traffic
}

func newFake() *fake {
	f := new(fake)
	f.Collector = NewCollector(func() Snapshot {
		return Snapshot{
			Classes: []Class{{Name: "gold", Loss: 1}, {Name: `say "hi"`, Loss: 4}},
			Ports:   []Port{{Name: "eth0", Classes: slices.Clone(f.traffic[:])}},
		}
	})
	return f
}

func (f *fake) add(class int, arrivals uint64, virtualArrivals float64, drops uint64) {
	f.traffic[class].Arrivals += arrivals
	f.traffic[class].VirtualArrivals += virtualArrivals
	f.traffic[class].Drops.Add(Early, drops)
}

func (f *fake) expect(t *testing.T, name string, want ...string) {
	t.Helper()
	const textFormat = 4 // expfmt.TypeTextPlain
	text, err := testutil.CollectAndFormat(f, textFormat, "prorata_"+name)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for line := range strings.Lines(string(text)) {
		if series, ok := strings.CutPrefix(strings.TrimSpace(line), "prorata_"+name); ok {
			got = append(got, series)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("%s: %q, want %q", name, got, want)
	}
}

func TestLossRatios(t *testing.T) {
	f := newFake()
	f.add(0, 750, 1000, 250) // the sources sent 1000, and 250 were lost on the way here
	f.add(1, minArrivals-1, 1000, 50)
	f.traffic[0].Drops.Add(NoRoute, 99) // never reached the queue

	f.expect(t, "loss_ratio", `{class="gold",port="eth0"} 0.25`)
	f.expect(t, "path_loss_ratio", `{class="gold",port="eth0"} 0.5`)
	f.expect(t, "loss_target", `{class="gold"} 1`, `{class="say \"hi\""} 4`)
}

func TestWindowSlides(t *testing.T) {
	f := newFake()
	f.add(0, 1000, 1000, 500)
	for range windowSamples - 1 {
		f.sample()
	}
	f.add(0, 1000, 1000, 0)
	f.expect(t, "loss_ratio", `{class="gold",port="eth0"} 0.25`)
	f.sample()
	f.expect(t, "loss_ratio", `{class="gold",port="eth0"} 0`)
	for range windowSamples {
		f.sample()
	}
	f.expect(t, "loss_ratio")
}

func TestThroughputIsRecent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake()
		for _, bytes := range []uint64{9000, 1000} {
			time.Sleep(time.Second)
			f.traffic[1].SentBytes += bytes
			f.sample()
		}
		time.Sleep(time.Second / 4)
		f.traffic[1].SentBytes += 250

		now, _ := f.Read()
		if got := f.Throughput(now)[0]; !slices.Equal(got, []float64{0, 8000}) {
			t.Errorf("%v bit/s, want 0 and 8000", got)
		}
	})
}

func TestInfeasibleTarget(t *testing.T) {
	f := newFake()
	f.expect(t, "loss_target_infeasible")
	f.add(0, 1000, 1000, 240)
	f.add(1, 1000, 1000, 960)
	f.expect(t, "loss_target_infeasible", `{port="eth0"} 0`)
	f.add(0, 0, 0, 100) // the other class would have to lose 104%
	f.expect(t, "loss_target_infeasible", `{port="eth0"} 1`)
}

func TestMetricsFollowPrometheusConventions(t *testing.T) {
	problems, err := testutil.CollectAndLint(newFake())
	if err != nil || len(problems) > 0 {
		t.Errorf("%v %v", problems, err)
	}
}

func TestEveryReasonHasANameOfItsOwn(t *testing.T) {
	for reason := range reasons {
		if name := reason.String(); name == "" || slices.Index(reasonNames[:], name) != int(reason) {
			t.Errorf("reason %d is named %q", reason, name)
		}
	}
}
