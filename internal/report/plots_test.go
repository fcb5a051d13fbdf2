package report

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"encoding/xml"
	"errors"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/prorata-router/prorata/internal/report/palette"
)

func figuresOf(r *Results) map[string]figure {
	figures := map[string]figure{}
	for _, section := range r.Document("test").Sections {
		maps.Insert(figures, section.figures())
	}
	return figures
}

// svgTexts draws a figure, and returns its texts. The SVG must be well formed.
func svgTexts(t *testing.T, f figure) (texts []string) {
	t.Helper()
	svg, err := svgOf(f)
	check(t, err)
	if bytes.Contains(svg, []byte("NaN")) || bytes.Contains(svg, []byte("Inf,")) {
		t.Errorf("%s has a coordinate that is no number", f.caption())
	}
	for decoder := xml.NewDecoder(bytes.NewReader(svg)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return texts
		}
		check(t, err)
		if text, ok := token.(xml.CharData); ok && len(bytes.TrimSpace(text)) > 0 {
			texts = append(texts, string(text))
		}
	}
}

func TestEachKindOfRunHasItsPictures(t *testing.T) {
	const always = "delay-distribution delay-over-time loss-over-time throughput-over-time topology"
	const ratios = " distance-of-flows distance-over-time ratio-over-time"
	for name, test := range map[string]struct {
		results *Results
		want    string
		series  int
	}{
		"two classes":  {simulate(t, dumbbell), always + ratios, 2},
		"no drops":     {simulate(t, dumbbell, "links.2.rate=10Mbit"), always, 2},
		"one class":    {simulate(t, manyFlows(1, 1)), always, 1},
		"16 classes":   {simulate(t, manyFlows(16, 1)), always, 16},
		"264 flows":    {simulate(t, manyFlows(2, 132)), always, 2},
		"beside a lab": {compared(t), always + ratios, 4},
	} {
		figures := figuresOf(test.results)
		for want := range strings.FieldsSeq(test.want) {
			if figures[want] == nil {
				t.Fatalf("%s: no %s", name, want)
			}
		}
		for _, f := range figures {
			svgTexts(t, f)
		}
		if n := len(figures["throughput-over-time"].(Plot).Series); n != test.series || name == "no drops" && len(figures) != 5 {
			t.Errorf("%s: %d series, and %d pictures", name, n, len(figures))
		}
	}
}

func TestClassKeepsItsColour(t *testing.T) {
	// The flows are not in the classes' order, so a colour by flow would show.
	r := simulate(t, dumbbell, "flows.first.class=bronze", "flows.second.class=gold")
	for name, f := range figuresOf(r) {
		plot, ok := f.(Plot)
		if !ok {
			continue
		}
		for _, series := range plot.Series {
			if class := slices.IndexFunc([]string{"gold", "bronze"}, func(c string) bool { return strings.Contains(series.Name, c) }); series.Colour != class {
				t.Errorf("%s: %s has colour %d", name, series.Name, series.Colour)
			}
		}
		svg, err := plot.SVG()
		check(t, err)
		contains(t, strings.ToLower(string(svg)), palette.Hex(1))
	}
}

func TestPlotsShowTheFigures(t *testing.T) {
	r := resultsOf(runs(t, decode(t, dumbbell, "flows.*.source=poisson"), 3)...)
	figures, bronze := figuresOf(r), r.Points[0].Flows[1]

	var mean float64
	for _, p := range figures["throughput-over-time"].(Plot).Series[1].Points {
		if mean += p.Y / 8; p.Error == 0 {
			t.Errorf("no interval at %v s", p.X)
		}
	}
	near(t, "the mean of the windows", mean, bronze.Throughput/1e6, 1e-9)

	row := csvRows(t, written(t, figures["distance-of-flows"].writeCSV))[2]
	distance, _ := strconv.ParseFloat(row[distanceAxis], 64)
	interval, _ := strconv.ParseFloat(row["y_ci95"], 64)
	near(t, "the distance of "+row["flow"], distance, 25**bronze.Ratio-100, 1e-6)
	near(t, "its interval", interval, 25**bronze.RatioCI, 1e-6)

	curve := figures["delay-distribution"].(Plot).Series[1].Points
	near(t, "the median", curve[slices.IndexFunc(curve, func(p Point) bool { return p.Y >= 50 })].X, 1e3*bronze.DelayP50, 0.02)
	near(t, "the end of the distribution", curve[len(curve)-1].Y, 100, 0)
}

func TestEventsAreMarkedAndOutagesLeaveGaps(t *testing.T) {
	figures := figuresOf(simulate(t, detour))
	delay := figures["delay-over-time"].(Plot)
	contains(t, strings.Join(svgTexts(t, delay), "\n"), "Event at 2 s: r1 > b: down", "Event at 5 s: r1 > r2: up", "mean delay, ms")
	if steady := delay.Series[0]; len(steady.stretches()) != 2 || !math.IsNaN(steady.Points[4].Y) {
		t.Errorf("no gap at 4 s in %v", steady.Points)
	}
	contains(t, strings.Join(svgTexts(t, figures["topology"]), "\n"), "r2", "1 Mbit/s, 30 ms", "A dashed one was down")
}

func TestSweepsArePlottedAlongEachSetting(t *testing.T) {
	r := &Results{Settings: []string{"flows.second.rate", DisciplineSetting}}
	for _, rate := range []string{"2Mbit", "1Mbit"} {
		for _, discipline := range []string{"fifo", "wred"} {
			r.Add([]string{rate, discipline}, runs(t, decode(t, dumbbell, "duration=4s", "flows.second.rate="+rate, "links.2.queue.discipline="+discipline), 1))
		}
	}
	figures := figuresOf(r)
	loss := figures["sweep-2-loss"].(Plot)
	want := []Point{{X: 1, Y: 100 * r.Points[3].Flows[1].Loss}, {X: 2, Y: 100 * r.Points[1].Flows[1].Loss}}
	if loss.Subtitle != "discipline = wred" || loss.X != "flows.second.rate, Mbit/s" || !slices.Equal(loss.Series[1].Points, want) {
		t.Errorf("%+v, want the points %v", loss, want)
	}

	dot, gold := figures["disciplines-2-throughput-against-delay"].(Plot).Series[2], r.Points[3].Classes[0]
	if dot.Name != "gold under wred" {
		t.Errorf("the third dot is %s", dot.Name)
	}
	near(t, "its delay", dot.Points[0].X, 1e3*gold.MeanDelay, 1e-9)
	near(t, "its throughput", dot.Points[0].Y, gold.Throughput/1e6, 1e-9)
}

func TestFilesKeepNamesAsText(t *testing.T) {
	const name = `=<text >&"(é)\/..`
	d := Document{Sections: []Section{{ID: "s", Plots: []Plot{{
		Title: "金 😀", X: name, Y: "y", Series: []Series{{Name: name, Style: LineAndDots, Points: []Point{{X: 1, Y: 2, Error: 1}}}},
	}}}}}
	read := func() (files [3][]byte) {
		dir := t.TempDir()
		check(t, d.SavePlots(dir))
		for i, kind := range []string{"svg", "csv", "pdf"} {
			var err error
			files[i], err = os.ReadFile(filepath.Join(dir, "s-a."+kind))
			check(t, err)
		}
		return files
	}
	first, second := read(), read()
	if !slices.EqualFunc(first[:], second[:], bytes.Equal) {
		t.Error("the same plot gave other bytes")
	}
	if !slices.Contains(svgTexts(t, d.Sections[0].Plots[0]), name) {
		t.Errorf("the SVG lacks the name:\n%s", first[0])
	}
	if row := csvRows(t, string(first[1]))[0]; row["series"] != "'"+name || row["'"+name] != "1" {
		t.Errorf("the CSV has %v", row)
	}

	// The page is the file's first stream. Its strings are in UTF-16, with three characters escaped.
	_, stream, _ := bytes.Cut(first[2], []byte("stream\n"))
	reader, err := zlib.NewReader(bytes.NewReader(stream))
	check(t, err)
	page, err := io.ReadAll(reader)
	check(t, err)
	for _, text := range []string{name, "? ?"} {
		var encoded []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			encoded = binary.BigEndian.AppendUint16(encoded, unit)
		}
		if want := "(" + strings.NewReplacer(`\`, `\\`, "(", `\(`, ")", `\)`).Replace(string(encoded)) + ") Tj"; !strings.Contains(string(page), want) {
			t.Errorf("the PDF lacks %q", text)
		}
	}
}
