// Generate prints prorata's Grafana dashboard. It is a module of its own, to keep
// Grafana's SDK out of the product.
//
//	go run . > ../dashboards/prorata.json
package main

import (
	"encoding/json"
	"log"
	"os"

	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
)

func main() {
	built, err := board().Build()
	if err != nil {
		log.Fatal(err)
	}
	for i, item := range built.Panels { // links to a panel need an id that lasts
		if id := uint32(i + 1); item.Panel != nil {
			item.Panel.Id = &id
		} else {
			item.RowPanel.Id = id
		}
	}

	out := json.NewEncoder(os.Stdout)
	out.SetIndent("", "  ")
	out.SetEscapeHTML(false)
	if err := out.Encode(built); err != nil {
		log.Fatal(err)
	}
}

// A builder makes the classic model of a dashboard. The SDK prefers its successor,
// which older versions of Grafana cannot read.
type builder = dashboard.DashboardBuilder //nolint:staticcheck // see above

func board() *builder {
	b := dashboard.NewDashboardBuilder("prorata") //nolint:staticcheck // see builder
	b.Uid("prorata").
		Description("Loss, delay and throughput by class, for routers and labs. The ratios need the rules of recording.yml.").
		Tags([]string{"prorata"}).
		Time("now-5m", "now").
		Refresh("5s").
		Tooltip(dashboard.DashboardCursorSyncCrosshair).
		WithVariable(dashboard.NewDatasourceVariableBuilder("datasource").Label("Data source").Type("prometheus")).
		WithVariable(variable("instance", "Instance", `prorata_port_up`)).
		WithVariable(variable("router", "Router of a lab", `prorata_port_up{instance=~"$instance"}`)).
		WithVariable(variable("port", "Port", `prorata_port_up$routers`))

	health(b)
	loss(b)
	traffic(b)
	guarantees(b)
	drops(b)
	return b
}

func health(b *builder) {
	b.WithPanel(figure("Routers", `count(prorata_build_info$routers)`)).
		WithPanel(fault("Ports down or paused", `count(prorata_port_up$ports == 0 or prorata_port_paused$ports == 1) or vector(0)`)).
		WithPanel(fault("Ports that cannot meet the target", `count(prorata_verdict_info$ports and prorata_verdict_info{verdict="target cannot be met"}) or vector(0)`)).
		WithPanel(fault("Failed reloads", `sum(1 - prorata_last_reload_successful$routers)`))

	const noWarnings = `label_replace(prorata_build_info$routers, "problem", "none", "", "")`
	b.WithPanel(list("Verdicts, hop by hop", `prorata_verdict_info$ports`, "port", "verdict").
		Description(`"prorata status" says what to do about each.`).Span(8)).
		WithPanel(list("Forwarding", `prorata_forwarding_info$routers`, "forwarding").Span(4)).
		WithPanel(list("Warnings", `prorata_warning_info$routers or on (instance, router) `+noWarnings, "port", "problem", "remedy").Span(12))
}

func loss(b *builder) {
	b.WithRow(dashboard.NewRowBuilder("End to end")).
		WithPanel(withGuarantee("Loss from the sources", "percentunit", `prorata_path_loss_ratio$ports`, "max_loss", "prorata_guarantee_max_loss_ratio").
			Description("Up to and including each port, in the last 10 s. At the last router this is the loss end to end. A max_loss is dashed.")).
		WithPanel(ratioGraph("Ratio from the sources", `port_class:prorata_path_loss:to_best$ports`))

	b.WithRow(dashboard.NewRowBuilder("Hop by hop")).
		WithPanel(classGraph("Loss at each hop", "percentunit", byClass, `prorata_loss_ratio$ports`).
			Description("Each queue's drops as a share of what the sources sent, in the last 10 s. Along a path these add up.")).
		WithPanel(ratioGraph("Ratio at each hop", `port_class:prorata_loss:to_best$ports`))
}

func traffic(b *builder) {
	b.WithRow(dashboard.NewRowBuilder("Throughput and delay")).
		WithPanel(classGraph("Throughput", "bps", byClass, `8 * rate(prorata_sent_bytes_total$ports[$__rate_interval]) > 0`)).
		WithPanel(graph("Rate in force", "bps", byPort, `8 * prorata_port_rate_bytes_per_second$ports`).
			Description("The rate of each shaped port when it was scraped. It is 0 while the port is paused.").Span(6)).
		WithPanel(graph("Queue length", "short", byPort, `prorata_queue_length_packets$ports`).Span(6)).
		WithPanel(classGraph("Queueing delay p50", "s", byClass, `prorata_queue_delay_p50_seconds$ports`).
			Description("The median wait in each queue, in the last 10 s.")).
		WithPanel(withGuarantee("Queueing delay p99", "s", `prorata_queue_delay_p99_seconds$ports`, "max_delay", "prorata_guarantee_max_delay_seconds").
			Description("The 99th percentile of the wait in each queue, in the last 10 s. A max_delay is dashed."))
}

func guarantees(b *builder) {
	panel := func(title, legend, counter, description string) *timeseries.PanelBuilder {
		return classGraph(title, "pps", legend, `rate(prorata_guarantee_`+counter+`_packets_total$ports[$__rate_interval])`).
			Description(description).NoValue("no class has such a guarantee").Span(8)
	}
	const byGuarantee = byClass + " {{guarantee}}"
	b.WithRow(dashboard.NewRowBuilder("Guarantees")).
		WithPanel(panel("In force", byGuarantee, "enforced", "Packets that a guarantee protected from a drop, or sent ahead of their turn.")).
		WithPanel(panel("Missed", byGuarantee, "missed", "Packets for which a guarantee gave way.")).
		WithPanel(panel("Suspended", byClass, "suspended", "Packets that came while their class flooded, so that its max_loss and max_delay did not hold."))
}

func drops(b *builder) {
	b.WithRow(dashboard.NewRowBuilder("Drops")).
		WithPanel(graph("Drops by reason", "pps", byPort+" {{reason}}", `sum without (class) (rate(prorata_dropped_packets_total$ports[$__rate_interval])) > 0`).
			Description("Only early and overflow are the discipline's.").NoValue("no drops").Span(8)).
		WithPanel(graph("Loss outside the queue", "percentunit", byRouter, `sum without (port, reason) (port_reason:prorata_loss_outside_queue:ratio_rate1m$ports)`).
			Description("A share of all that the router received in the last minute. It is blind to class, and bends the ratio.").AxisSoftMax(0.01).Span(8)).
		WithPanel(classGraph("ECN marks", "pps", byClass, `rate(prorata_ecn_marked_packets_total$ports[$__rate_interval])`).Span(8))
}
