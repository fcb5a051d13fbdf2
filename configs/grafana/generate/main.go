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
		Description("Loss by class against its target, for routers and labs. The ratios need the rules of recording.yml.").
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
	drops(b)
	return b
}

func health(b *builder) {
	b.WithPanel(figure("Routers", `count(prorata_build_info$routers)`)).
		WithPanel(fault("Ports down", `sum(1 - prorata_port_up$ports)`)).
		WithPanel(fault("Ports that cannot meet the target", `sum(prorata_loss_target_infeasible$ports or 0 * prorata_port_up$ports)`)).
		WithPanel(fault("Failed reloads", `sum(1 - prorata_last_reload_successful$routers)`))
}

func loss(b *builder) {
	b.WithRow(dashboard.NewRowBuilder("End to end")).
		WithPanel(graph("Loss from the sources", "percentunit", byClass, `prorata_path_loss_ratio$ports`).
			Description("Up to and including each port, in the last 10 s. At the last router this is the loss end to end.")).
		WithPanel(ratioGraph("Ratio from the sources", `port_class:prorata_path_loss:to_best$ports`))

	b.WithRow(dashboard.NewRowBuilder("Hop by hop")).
		WithPanel(graph("Loss at each hop", "percentunit", byClass, `prorata_loss_ratio$ports`).
			Description("Each queue's drops as a share of what the sources sent, in the last 10 s. Along a path these add up.")).
		WithPanel(ratioGraph("Ratio at each hop", `port_class:prorata_loss:to_best$ports`))
}

func traffic(b *builder) {
	const sojourns = `sum without (class) (rate(prorata_queue_sojourn_seconds_bucket$ports[$__rate_interval]))`

	b.WithRow(dashboard.NewRowBuilder("Traffic")).
		WithPanel(graph("Throughput", "bps", byClass, `8 * rate(prorata_sent_bytes_total$ports[$__rate_interval]) > 0`).Span(8)).
		WithPanel(graph("Queue length", "short", byPort, `prorata_queue_length_packets$ports`).Span(8)).
		WithPanel(graph("Time in the queue, 99th percentile", "s", byPort, `histogram_quantile(0.99, `+sojourns+`) >= 0`).Span(8))
}

func drops(b *builder) {
	b.WithRow(dashboard.NewRowBuilder("Drops")).
		WithPanel(graph("Drops by reason", "pps", byPort+" {{reason}}", `sum without (class) (rate(prorata_dropped_packets_total$ports[$__rate_interval])) > 0`).
			Description("Only early and overflow are the discipline's.").NoValue("no drops").Span(8)).
		WithPanel(graph("Loss outside the queue", "percentunit", byRouter, `sum without (port, reason) (port_reason:prorata_loss_outside_queue:ratio_rate1m$ports)`).
			Description("A share of all that the router received in the last minute. It is blind to class, and bends the ratio.").AxisSoftMax(0.01).Span(8)).
		WithPanel(graph("ECN marks", "pps", byPort, `sum without (class) (rate(prorata_ecn_marked_packets_total$ports[$__rate_interval]))`).Span(8))
}
