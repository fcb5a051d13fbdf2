package report

import (
	"encoding/json"
	"io"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/internal/result"
)

// Results are what one command ran: a scenario, or a sweep of it.
type Results struct {
	Settings []string   // those that are swept, if any
	Points   []*Summary // one for each combination of their values
	Notes    []string   // warnings about the whole
}

// Add adds the runs of one point, at which the swept settings had the given values.
func (r *Results) Add(values []string, runs []*result.Outcome) {
	point := Summarise(runs)
	point.Value, point.Values = strings.Join(values, ","), values
	r.Points = append(r.Points, point)
}

// describe returns such as "discipline = red, duration = 5s".
func (r *Results) describe(point *Summary) string { return r.describeWithout(point, -1) }

// describeWithout leaves out the setting with the given index.
func (r *Results) describeWithout(point *Summary, without int) string {
	var parts []string
	for i, setting := range r.Settings {
		if i != without {
			parts = append(parts, setting+" = "+point.Values[i])
		}
	}
	return strings.Join(parts, ", ")
}

// compared reports whether simulated runs stand beside the live ones.
func (r *Results) compared() bool {
	return !slices.ContainsFunc(r.Points, func(s *Summary) bool { return s.Simulated == nil })
}

// WriteJSON writes one object: the summary, or for a sweep all of them.
func (r *Results) WriteJSON(w io.Writer) error {
	if len(r.Settings) == 0 {
		return WriteJSON(w, r.Points[0])
	}
	return WriteJSON(w, struct {
		Setting  string     `json:"setting"`
		Settings []string   `json:"settings"`
		Points   []*Summary `json:"points"`
	}{strings.Join(r.Settings, ","), r.Settings, r.Points})
}

// WriteJSON writes a value as all commands do.
func WriteJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}
