package main

import (
	"fmt"
	"strings"

	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/stat"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
)

// Legends. The label "node" comes from named.
const (
	byRouter = "{{node}}"
	byPort   = byRouter + " {{port}}"
	byClass  = byPort + " {{class}}"
)

var datasource = common.DataSourceRef{Type: new("prometheus"), Uid: new("${datasource}")}

// selectors spells out the two shorthands that the queries use.
var selectors = strings.NewReplacer(
	"$routers", `{instance=~"$instance", router=~"$router"}`,
	"$ports", `{instance=~"$instance", router=~"$router", port=~"$port"}`,
)

// named labels each series with its router's name in a lab, or else its address.
func named(expr string) string {
	return fmt.Sprintf(`label_replace(label_replace(%s, "node", "$1", "instance", "(.+)"), "node", "$1", "router", "(.+)")`, expr)
}

// variable chooses among a label's values. "All" also matches a series without
// the label, as a plain router's are without "router".
func variable(label, title, series string) *dashboard.QueryVariableBuilder {
	return dashboard.NewQueryVariableBuilder(label).
		Label(title).
		Datasource(datasource).
		Query(dashboard.StringOrMap{String: new(fmt.Sprintf("label_values(%s, %s)", selectors.Replace(series), label))}).
		Refresh(dashboard.VariableRefreshOnTimeRangeChanged).
		Sort(dashboard.VariableSortAlphabeticalAsc).
		Multi(true).
		IncludeAll(true).
		AllValue(".*").
		Current(dashboard.VariableOption{
			Text:  dashboard.StringOrArrayOfString{String: new("All")},
			Value: dashboard.StringOrArrayOfString{String: new("$__all")},
		})
}

func query(id, expr string) *prometheus.DataqueryBuilder {
	return prometheus.NewDataqueryBuilder().RefId(id).Expr(selectors.Replace(expr))
}

func figure(title, expr string) *stat.PanelBuilder {
	return stat.NewPanelBuilder().
		Title(title).
		Datasource(datasource).
		Span(6).
		Height(3).
		ColorMode(common.BigValueColorModeNone).
		GraphMode(common.BigValueGraphModeNone).
		ReduceOptions(common.NewReduceDataOptionsBuilder().Calcs([]string{"lastNotNull"})).
		WithTarget(query("A", expr).Instant())
}

// fault is a figure that should be 0.
func fault(title, expr string) *stat.PanelBuilder {
	steps := []dashboard.Threshold{{Color: "green"}, {Color: "red", Value: new(1.0)}}
	return figure(title, expr).
		ColorMode(common.BigValueColorModeValue).
		Thresholds(dashboard.NewThresholdsConfigBuilder().Mode(dashboard.ThresholdsModeAbsolute).Steps(steps))
}

func graph(title, unit, legend, expr string) *timeseries.PanelBuilder {
	return timeseries.NewPanelBuilder().
		Title(title).
		Datasource(datasource).
		Span(12).
		Height(9).
		Unit(unit).
		Min(0).
		LineWidth(2).
		ShowPoints(common.VisibilityModeNever).
		Legend(common.NewVizLegendOptionsBuilder().ShowLegend(true).DisplayMode(common.LegendDisplayModeList).Placement(common.LegendPlacementBottom)).
		Tooltip(common.NewVizTooltipOptionsBuilder().Mode(common.TooltipDisplayModeMulti).Sort(common.SortOrderDescending)).
		WithTarget(query("A", named(expr)).LegendFormat(legend).Range())
}

// ratioGraph draws the targets as dashed lines, wherever there is a ratio to compare.
func ratioGraph(title, expr string) *timeseries.PanelBuilder {
	return graph(title, "none", byClass, expr).
		Description("Each class's loss over that of the best class with traffic, in the last minute. The targets are dashed.").
		NoValue("too few drops to judge").
		Decimals(2).
		WithTarget(query("B", named(`port_class:prorata_loss_target:to_best$ports and `+expr)).LegendFormat(byClass+" target").Range()).
		OverrideByQuery("B", []dashboard.DynamicConfigValue{
			{Id: "custom.lineStyle", Value: common.LineStyle{Fill: new(common.LineStyleFillDash), Dash: []float64{6, 6}}},
			{Id: "custom.lineWidth", Value: 1},
			{Id: "custom.hideFrom", Value: common.HideSeriesConfig{Legend: true}},
			{Id: "color", Value: dashboard.FieldColor{Mode: dashboard.FieldColorModeIdFixed, FixedColor: new("gray")}},
		})
}
