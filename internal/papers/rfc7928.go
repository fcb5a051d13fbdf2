package papers

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/internal/result"
)

// RFC 7928 describes scenarios in which to judge a queue, and makes no claims. These
// experiments take the kinds of scenario from it. The rates and the claims are our own.

func rfc7928SteadyLoad(r *runner) Result {
	c := r.compare(`
flows:
  - {name: gold,   from: near, to: client, class: gold,   source: tcp, congestion: cubic, count: 3}
  - {name: silver, from: near, to: client, class: silver, source: tcp, congestion: cubic, count: 3}
  - {name: bronze, from: near, to: client, class: bronze, source: tcp, congestion: cubic, count: 3}
  - {name: ping,   from: near, to: client, class: gold,   source: ping}`)
	ratio, ping := measure{"Bronze's loss over gold's", "%.2f", lossRatio("bronze", "gold")}, meanWaitOf("A ping", "ping")

	return judge(c.report(Result{
		ID: "steady", Title: "Steady TCP in three classes",
		Claim: "Every managed queue keeps the link busy with a far shorter wait than a FIFO. Only epld-path also sets the " +
			"classes' loss, and only fq_codel lets a thin flow pass the queue.",
		SetUp: "Each class has three CUBIC connections, and the target is 1 : 2 : 4. " + dumbbellSetUp,
	}, medianWait, tailWait, linkUsed, linkLoss, ping, ratio),
		criterion{"every managed queue uses 95% of the link or more", slices.Min(c.figures(linkUsed, managed...)) >= 95},
		criterion{"each has under a third of fifo's median wait", slices.Max(c.figures(medianWait, managed...)) < c.figure(fifo, medianWait)/3},
		criterion{"epld-path is within 10% of the ratio", worstError(4, c.figure(epldPath, ratio)) < 0.1},
		criterion{"no other reaches half of it", slices.Max(c.figures(ratio, except(compared, epldPath)...)) < 2},
		criterion{
			"a ping waits under 1 ms with fq_codel alone",
			c.figure(fqCoDel, ping) < 1 && slices.Min(c.figures(ping, except(compared, fqCoDel)...)) >= 1,
		},
	)
}

func rfc7928Unresponsive(r *runner) Result {
	c := r.compare(`
flows:
  - {name: tcp, from: near, to: client, class: gold,   source: tcp, congestion: cubic}
  - {name: udp, from: near, to: client, class: bronze, source: poisson, rate: 24Mbit, size: 1514}`)
	tcp := mbitsOf("TCP", "tcp")

	return judge(c.report(Result{
		ID: "unresponsive", Title: "TCP beside a flood",
		Claim: "A queue for each flow protects TCP from a sender that ignores loss. A class with a lower loss is not enough.",
		SetUp: "One CUBIC connection in gold shares the dumbbell with 24 Mbit/s of UDP in bronze.",
	}, tcp, mbitsOf("UDP", "udp"), meanWaitOf("TCP", "tcp"), linkLoss),
		criterion{"TCP gets 40% of the link or more under fq_codel", c.figure(fqCoDel, tcp) >= 8},
		criterion{"it gets under 10% with every other discipline", slices.Max(c.figures(tcp, except(compared, fqCoDel)...)) < 2},
	)
}

func rfc7928RoundTrips(r *runner) Result {
	c := r.compare(`
flows:
  - {name: near, from: near, to: client, class: gold, source: tcp, congestion: cubic, count: 2}
  - {name: far,  from: far,  to: client, class: gold, source: tcp, congestion: cubic, count: 2}`)
	near, far := mbitsOf("At 40 ms", "near"), mbitsOf("At 120 ms", "far")
	advantage := measure{"The near flows' rate over the far flows'", "%.2f", func(o *result.Outcome) float64 { return near.of(o) / far.of(o) }}

	return judge(c.report(Result{
		ID: "round-trips", Title: "Unequal round trips",
		Claim: "A shared queue favours the flows with the shorter round trip. A queue for each flow evens them out.",
		SetUp: "On the dumbbell, two CUBIC connections have a round trip of 40 ms and two have 120 ms, all in one class.",
	}, advantage, near, far, linkUsed, medianWait),
		criterion{"the near flows get under 1.3 times as much with fq_codel", c.figure(fqCoDel, advantage) < 1.3},
		criterion{"they get over 1.5 times as much with every other managed queue", slices.Min(c.figures(advantage, except(managed, fqCoDel)...)) > 1.5},
	)
}

func rfc7928Bursts(r *runner) Result {
	const transfers = 28
	lines := []string{"flows:", "  - {name: bulk, from: near, to: client, class: gold, source: tcp, congestion: cubic, count: 4}"}
	for i := range transfers {
		lines = append(lines, fmt.Sprintf("  - {from: near, to: client, class: gold, source: tcp, congestion: cubic, bytes: 100KB, start: %ds}", 11+2*i))
	}
	c := r.compare(strings.Join(lines, "\n"))
	completion := measure{"Median time of a transfer, ms", "%.0f", func(o *result.Outcome) float64 {
		return median(each(o.Flows[1:], func(f *result.FlowOutcome) float64 {
			if len(f.Completions) == 0 {
				return math.Inf(1)
			}
			return 1e3 * f.Completions[0].Seconds()
		}))
	}}

	return judge(c.report(Result{
		ID: "bursts", Title: "Short transfers beside long ones",
		Claim: "A short transfer ends much sooner behind a managed queue than behind a full FIFO.",
		SetUp: "On the dumbbell, a transfer of 100 KB starts every 2 s beside four endless CUBIC connections, all in one class.",
	}, completion, linkUsed, medianWait),
		criterion{
			"every managed queue takes under two thirds of fifo's time",
			slices.Max(c.figures(completion, managed...)) < c.figure(fifo, completion)*2/3,
		},
	)
}

func rfc7928Capacity(r *runner) Result {
	lines := []string{"flows: [{from: near, to: client, class: gold, source: tcp, congestion: cubic, count: 4}]", "events:"}
	for i, rate := range []string{"4Mbit", "20Mbit", "4Mbit", "20Mbit"} {
		lines = append(lines, fmt.Sprintf("  - {at: %ds, from: r1, to: client, rate: %s}", 22+12*i, rate))
	}
	c := r.compare(strings.Join(lines, "\n"))

	return judge(c.report(Result{
		ID: "capacity", Title: "A link whose rate changes",
		Claim: "The managed queues follow a change of rate without being tuned for it.",
		SetUp: "Four CUBIC connections cross the dumbbell, whose rate changes between 20 and 4 Mbit/s every 12 s.",
	}, tailWait, medianWait, linkUsed, linkLoss),
		criterion{"every managed queue uses 90% of the link or more", slices.Min(c.figures(linkUsed, managed...)) >= 90},
		criterion{
			"each has under half of fifo's wait at the 95th percentile",
			slices.Max(c.figures(tailWait, managed...)) < c.figure(fifo, tailWait)/2,
		},
	)
}

func rfc7928Aggressive(r *runner) Result {
	c := r.compare(`
flows:
  - {name: cubic, from: near, to: client, class: gold, source: tcp, congestion: cubic, count: 2}
  - {name: bbr,   from: near, to: client, class: gold, source: tcp, congestion: bbr,   count: 2}`)
	cubic := mbitsOf("CUBIC", "cubic")

	return judge(c.report(Result{
		ID: "aggressive", Title: "CUBIC beside BBR",
		Claim: "BBR does not slow down for the drops that keep a shared queue short, so it crowds CUBIC out. A queue for each flow prevents that.",
		SetUp: "Two CUBIC and two BBR connections share the dumbbell, all in one class.",
	}, cubic, mbitsOf("BBR", "bbr"), linkLoss, medianWait),
		criterion{"CUBIC gets 40% of the link or more under fq_codel", c.figure(fqCoDel, cubic) >= 8},
		criterion{"it gets under 25% with every other managed queue", slices.Max(c.figures(cubic, except(managed, fqCoDel)...)) < 5},
	)
}
