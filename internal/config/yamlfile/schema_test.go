package yamlfile_test

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v4"

	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/scenario"
)

const configs = "../../../configs/"

// A format is a kind of file, with its decoder and its schema.
type format struct {
	name     string
	decode   func(*yamlfile.File) error
	examples []string // patterns

	// full has an item in every list and a carrier, so that the decoder comes
	// to every mapping.
	full string
}

const fullClasses = "classes: [{name: gold, dscp: [EF, default], loss: 1, utility: [{rate: 1M, slope: 2}]}]\n"

var formats = []format{
	{
		name: "router",
		decode: func(f *yamlfile.File) error {
			_, err := config.Decode(f)
			return err
		},
		examples: []string{"*.yaml", "containerlab/*.yaml"},
		full: fullClasses + `ports:
  - {name: eth0, rate: 40Mbit, delay: 5ms, carrier: {type: shim, ethertype: 0x88B5}}
  - {name: eth1, rules: [{match: {port: 5-9}, mark: af11}]}
routes: [{to: 198.18.0.0/24, port: eth1}]
surf:
`,
	},
	{
		name: "scenario",
		decode: func(f *yamlfile.File) error {
			_, err := scenario.Decode(f, "")
			return err
		},
		examples: []string{"scenarios/*.yaml"},
		full: fullClasses + `hosts: [a, b]
routers: [r1, r2]
links:
  - {from: r1, to: r2, rate: 40Mbit, delay: 5ms, carrier: {type: shim, ethertype: 0x88B5}}
  - {from: a, to: r1}
  - {from: b, to: r2}
events: [{at: 1s, from: r1, to: r2, down: true}]
flows: [{from: a, to: b, class: gold, rate: 1M}]
`,
	},
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (f format) schema() *jsonschema.Schema {
	return must(jsonschema.NewCompiler().Compile(configs + "schema/" + f.name + ".schema.json"))
}

func toJSON(text string) []byte {
	var document any
	if err := yaml.Unmarshal([]byte(text), &document); err != nil {
		panic(err)
	}
	return must(json.Marshal(document))
}

func validate(schema *jsonschema.Schema, text string) error {
	return schema.Validate(must(jsonschema.UnmarshalJSON(bytes.NewReader(toJSON(text)))))
}

// settingsOf adds a schema's settings, named as in the first item of each list.
func settingsOf(schema *jsonschema.Schema, setting string, into map[string]*jsonschema.Schema) {
	if schema.Ref != nil {
		schema = schema.Ref
	}
	if item, ok := schema.Items.(*jsonschema.Schema); ok {
		settingsOf(item, setting+"[0]", into)
	}
	for key, property := range schema.Properties {
		child := strings.TrimPrefix(setting+"."+key, ".")
		into[child] = property
		settingsOf(property, child, into)
	}
}

func TestSchemasHaveTheKeysOfTheDecoders(t *testing.T) {
	index := regexp.MustCompile(`\[\d+\]`)
	for _, f := range formats {
		accepted := map[string]bool{}
		file := must(yamlfile.Parse(f.name, []byte(f.full)))
		file.OnMap(func(setting string, keys []string) {
			for _, key := range keys {
				accepted[strings.TrimPrefix(index.ReplaceAllString(setting, "[0]")+"."+key, ".")] = true
			}
		})
		if err := f.decode(file); err != nil {
			t.Fatal(err)
		}

		described := map[string]*jsonschema.Schema{}
		settingsOf(f.schema(), "", described)
		if diff := cmp.Diff(slices.Sorted(maps.Keys(accepted)), slices.Sorted(maps.Keys(described))); diff != "" {
			t.Errorf("%s (-decoder +schema):\n%s", f.name, diff)
		}
	}
}

// A decoder lists its keywords when it refuses another.
func TestSchemasHaveTheKeywordsOfTheDecoders(t *testing.T) {
	remedy, separator := regexp.MustCompile(`; use (?:one of )?(.*)$`), regexp.MustCompile(`, | or `)
	for _, f := range formats {
		described := map[string]*jsonschema.Schema{}
		settingsOf(f.schema(), "", described)
		maps.DeleteFunc(described, func(_ string, s *jsonschema.Schema) bool { return s.Enum == nil })
		if len(described) == 0 {
			t.Errorf("%s has no keywords", f.name)
		}

		for setting, schema := range described {
			err := f.decode(must(yamlfile.Parse(f.name, []byte(f.full))).With(setting, "unheard-of"))
			if err == nil || !remedy.MatchString(err.Error()) {
				t.Fatalf("%s: got %v, want a list of keywords", setting, err)
			}
			accepted := separator.Split(remedy.FindStringSubmatch(err.Error())[1], -1)
			var listed []string
			for _, word := range schema.Enum.Values {
				listed = append(listed, word.(string))
			}
			slices.Sort(accepted)
			slices.Sort(listed)
			if !slices.Equal(accepted, listed) {
				t.Errorf("%s: the decoder has %v, and the schema %v", setting, accepted, listed)
			}
		}
	}
}

func TestExamplesAreValidByTheSchemas(t *testing.T) {
	for _, f := range formats {
		schema, texts := f.schema(), map[string]string{"the full sample": f.full}
		for _, pattern := range f.examples {
			paths := must(filepath.Glob(configs + pattern))
			if len(paths) == 0 {
				t.Errorf("no file matches %s", pattern)
			}
			for _, path := range paths {
				texts[path] = string(must(os.ReadFile(path)))
				if f.name == "router" {
					texts[path+", as check prints it"] = must(readRouter(texts[path]))
				}
			}
		}
		for name, text := range texts {
			if err := validate(schema, text); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
}

func TestSchemasRefuseWhatTheDecodersDo(t *testing.T) {
	for _, f := range formats {
		schema := f.schema()
		for _, mistake := range [][]string{
			{"classes:", "colour: red\nclasses:"},
			{"delay:", "dealy:"},
			{"40Mbit", "40"},
			{"40Mbit", `"40"`},
			{"5ms", "5"},
			{"loss: 1", "loss: 0"},
			{", loss: 1", ""},
			{"EF", "AF14"},
			{", ethertype: 0x88B5", ""},
			{"shim", "dscp"},
			{"delay: 5ms", "queue: {limit: 1000001}"},
			{"delay: 5ms", "queue: {red: {minimum: 1}}"},
		} {
			text := strings.Replace(f.full, mistake[0], mistake[1], 1)
			byDecoder, bySchema := f.decode(must(yamlfile.Parse(f.name, []byte(text)))), validate(schema, text)
			if byDecoder == nil || bySchema == nil {
				t.Errorf("%s with %q: the decoder says %v, and the schema %v", f.name, mistake, byDecoder, bySchema)
			}
		}
	}
}
