package main

import (
	"fmt"
	"strings"

	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/stat"
	"github.com/grafana/grafana-foundation-sdk/go/table"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
)

// Legends. The label "node" comes from named, and "position" from positioned.
const (
	byRouter = "{{node}}"
	byPort   = byRouter + " {{port}}"
	byClass  = "{{position}} {{class}}, " + byPort
)

// colours are those of internal/report/palette, which this module cannot import. A test compares the two.
var colours = []string{
	"#e69f00", "#0072b2", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#772211", "#114477",
	"#00ee99", "#994444", "#9977ff", "#aaccff", "#6622aa", "#99bb99", "#775577", "#ddcc44",
}

var datasource = common.DataSourceRef{Type: new("prometheus"), Uid: new("${datasource}")}

// selectors spells out the two shorthands that the queries use.
var selectors = strings.NewReplacer(
	"$routers", `{instance=~"$instance", router=~"$router"}`,
	"$ports", `{instance=~"$instance", router=~"$router", port=~"$port"}`,
)

// named labels each series with its node's name in a lab, or else its address.
func named(expr string) string {
	for _, label := range []string{"instance", "router", "host"} {
		expr = fmt.Sprintf(`label_replace(%s, "node", "$1", %q, "(.+)")`, expr, label)
	}
	return expr
}

// positioned labels each series with its class's place in the file. Grafana can colour a
// series only by its legend, so the legend starts with that number.
func positioned(expr string) string {
	return `(` + expr + `) * on (job, instance, router, class) group_left (position) prorata_class_info`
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

// classGraph gives each class its colour. The legend must start with byClass.
func classGraph(title, unit, legend, expr string) *timeseries.PanelBuilder {
	panel := graph(title, unit, legend, positioned(expr))
	for i, colour := range colours {
		panel.OverrideByRegexp(fmt.Sprintf("/^%d .*/", i+1), []dashboard.DynamicConfigValue{
			{Id: "color", Value: dashboard.FieldColor{Mode: dashboard.FieldColorModeIdFixed, FixedColor: &colour}},
		})
	}
	return panel
}

// withLimit adds dashed lines to a classGraph, for a target or a guarantee.
func withLimit(panel *timeseries.PanelBuilder, name, expr string) *timeseries.PanelBuilder {
	return panel.
		WithTarget(query("B", named(positioned(expr))).LegendFormat(byClass+" "+name).Range()).
		OverrideByQuery("B", []dashboard.DynamicConfigValue{
			{Id: "custom.lineStyle", Value: common.LineStyle{Fill: new(common.LineStyleFillDash), Dash: []float64{6, 6}}},
			{Id: "custom.lineWidth", Value: 1},
			{Id: "custom.hideFrom", Value: common.HideSeriesConfig{Legend: true}},
		})
}

// withGuarantee adds a class's configured guarantee, wherever the graph has a line for the class.
func withGuarantee(title, unit, expr, name, metric string) *timeseries.PanelBuilder {
	return withLimit(classGraph(title, unit, byClass, expr), name, `0 * `+expr+` + ignoring (port) group_left () `+metric)
}

// ratioGraph draws the targets wherever there is a ratio to compare.
func ratioGraph(title, expr string) *timeseries.PanelBuilder {
	return withLimit(classGraph(title, "none", byClass, expr), "target", `port_class:prorata_loss_target:to_best$ports and `+expr).
		Description("Each class's loss over that of the best class with traffic, in the last minute. The targets are dashed.").
		NoValue("too few drops to judge").
		Decimals(2)
}

// list shows some labels of each series, beside its node.
func list(title, expr string, labels ...string) *table.PanelBuilder {
	columns := append([]string{"node"}, labels...)
	order := map[string]int{}
	for i, column := range columns {
		order[column] = i
	}
	return table.NewPanelBuilder().
		Title(title).
		Datasource(datasource).
		Height(6).
		WithTarget(query("A", named(expr)).Instant().Format(prometheus.PromQueryFormatTable)).
		WithTransformation(dashboard.DataTransformerConfig{Id: "filterFieldsByName", Options: map[string]any{"include": map[string]any{"names": columns}}}).
		WithTransformation(dashboard.DataTransformerConfig{Id: "organize", Options: map[string]any{"indexByName": order}})
}
