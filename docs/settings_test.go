package docs_test

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A schema is the part of a JSON Schema that names keys. Another test keeps the
// schemas in step with the decoders.
type schema struct {
	Properties, Definitions map[string]*schema
	Items                   *schema
}

func (s *schema) keys() (keys []string) {
	if s == nil {
		return nil
	}
	for key, property := range s.Properties {
		keys = append(append(keys, key), property.keys()...)
	}
	for _, definition := range s.Definitions {
		keys = append(keys, definition.keys()...)
	}
	return append(keys, s.Items.keys()...)
}

func TestEverySettingIsDescribed(t *testing.T) {
	for name, pages := range map[string][]string{
		"router":   {"configuration.md", "disciplines.md"},
		"scenario": {"simulator.md"},
	} {
		var s schema
		if err := json.Unmarshal([]byte(read(t, "../configs/schema/"+name+".schema.json")), &s); err != nil || len(s.keys()) == 0 {
			t.Fatalf("the %s's schema has no keys: %v", name, err)
		}

		var code []string
		for _, page := range pages {
			text := read(t, page)
			code = slices.Concat(code, fenced.FindAllString(text, -1), all(span, prose(text)))
		}
		words := regexp.MustCompile(`\w+`).FindAllString(strings.Join(code, " "), -1)
		for _, key := range s.keys() {
			if !slices.Contains(words, key) {
				t.Errorf("%v do not mention the %s's key %q", pages, name, key)
			}
		}
	}
}
