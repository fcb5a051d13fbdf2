//go:build linux

package compat

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"
)

// keyFacts returns the path and the type of every value in a JSON document, such
// as ".flows[].loss number". A null says nothing of its key's type, and is left out.
func keyFacts(t *testing.T, text string) (facts []string) {
	t.Helper()
	var visit func(path string, value any)
	visit = func(path string, value any) {
		switch value := value.(type) {
		case map[string]any:
			for key, member := range value {
				if strings.HasSuffix(path, ".drops") {
					key = "REASON" // which ones occur varies; the metrics list them all
				}
				visit(path+"."+key, member)
			}
		case []any:
			for _, item := range value {
				visit(path+"[]", item)
			}
		case string:
			facts = append(facts, path+" string")
		case float64:
			facts = append(facts, path+" number")
		case bool:
			facts = append(facts, path+" boolean")
		}
	}
	for decoder := json.NewDecoder(strings.NewReader(text)); decoder.More(); {
		var document any
		check(t, decoder.Decode(&document))
		visit("", document)
	}
	return facts
}

// valueFacts returns the path and the value of everything in a YAML or JSON
// document, such as ".ports[1].queue.limit = 100". The paths start with a prefix.
func valueFacts(t *testing.T, prefix, text string) (facts []string) {
	t.Helper()
	var visit func(path string, value any)
	visit = func(path string, value any) {
		switch value := value.(type) {
		case map[string]any:
			for key, member := range value {
				visit(path+"."+key, member)
			}
		case []any:
			facts = append(facts, fmt.Sprintf("%s has %d items", path, len(value)))
			for i, item := range value {
				visit(fmt.Sprintf("%s[%d]", path, i), item)
			}
		case string:
			facts = append(facts, fmt.Sprintf("%s = %q", path, value))
		default:
			facts = append(facts, fmt.Sprintf("%s = %v", path, value))
		}
	}
	var document any
	check(t, yaml.Unmarshal([]byte(text), &document))
	visit(prefix, document)
	return facts
}

// columnFacts returns the columns of a CSV table with their positions, since a
// script may rely on either. So a new column passes only at the end.
func columnFacts(t *testing.T, text string) (facts []string) {
	t.Helper()
	header, err := csv.NewReader(strings.NewReader(text)).Read()
	check(t, err)
	for i, name := range header {
		facts = append(facts, fmt.Sprintf("%02d %s", i+1, name))
	}
	return facts
}
