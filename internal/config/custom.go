package config

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

// allSections returns the built-in sections, and one for each registered discipline that has settings.
func allSections() []section {
	all, registered := slices.Clip(sections), aqm.Registered()
	for _, name := range slices.Sorted(maps.Keys(registered)) {
		if s := customSection(name, reflect.ValueOf(registered[name])); len(s.keys) > 0 {
			all = append(all, s)
		}
	}
	return all
}

// customSection has a key for each field of a struct of default settings.
func customSection(name string, defaults reflect.Value) section {
	s := section{name: name}
	for field := range defaults.Type().Fields() {
		s.keys = append(s.keys, snakeCase(field.Name))
	}

	s.decode = func(m yamlfile.Map, p *settings.Port) {
		if !slices.ContainsFunc(s.keys, func(key string) bool { return m.Get(key).Present() }) {
			return
		}
		values := reflect.New(defaults.Type()).Elem()
		values.Set(defaults)
		for i, key := range s.keys {
			if v := m.Get(key); v.Present() {
				decodeField(v, values.Field(i))
			}
		}
		if p.Queue.Custom == nil {
			p.Queue.Custom = map[string]any{}
		}
		p.Queue.Custom[name] = values.Interface()
	}

	s.format = func(p settings.Port) []string {
		texts, values := make([]string, len(s.keys)), defaults
		if given := reflect.ValueOf(p.Queue.Custom[name]); given.IsValid() {
			values = given
		}
		for i := range texts {
			// A default such as an empty string is not a value that a file can give.
			if field := values.Field(i); !field.Equal(defaults.Field(i)) || isWritable(field) {
				texts[i] = formatField(field)
			}
		}
		return texts
	}
	return s
}

var wordStart = regexp.MustCompile(`([a-z0-9])([A-Z])|([A-Z])([A-Z][a-z])`)

// snakeCase turns MaxRTT into max_rtt, and RTTLimit into rtt_limit.
func snakeCase(name string) string {
	return strings.ToLower(wordStart.ReplaceAllString(name, "${1}${3}_${2}${4}"))
}

func decodeField(v yamlfile.Value, field reflect.Value) {
	switch to := field.Addr().Interface().(type) {
	case *bool:
		*to = v.Bool()
	case *int:
		*to = yamlfile.Convert(v, parseWhole)
	case *float64:
		*to = yamlfile.Convert(v, parseNumber)
	case *string:
		*to = v.Text()
	case *time.Duration:
		*to = v.Duration()
	case *aqm.Rate:
		*to = yamlfile.Convert(v, aqm.ParseRate)
	}
}

func parseWhole(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil {
		return 0, errors.New("use a whole number with no unit, such as 10")
	}
	return n, nil
}

func parseNumber(text string) (float64, error) {
	x, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(x) || math.IsInf(x, 0) {
		return 0, errors.New("use a number with a decimal point and no unit, such as 2 or 0.25")
	}
	return x, nil
}

// isWritable reports whether decodeField would read the value back.
func isWritable(field reflect.Value) bool {
	switch value := field.Interface().(type) {
	case float64:
		return !math.IsNaN(value) && !math.IsInf(value, 0)
	case string:
		return value != "" && value == strings.TrimSpace(value)
	case time.Duration:
		return value >= 0
	case aqm.Rate:
		return value > 0
	default:
		return true
	}
}

func formatField(field reflect.Value) string {
	switch value := field.Interface().(type) {
	case float64:
		return number(value)
	case string:
		return quote(value)
	default:
		return fmt.Sprint(value)
	}
}
