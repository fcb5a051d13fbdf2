package yamlfile_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

// The first release read each of these as it read the sample. Libraries differ on them.
var releasedVariants = map[string]edit{
	"no space after a colon":        replace("name: gold, dscp: [", "name:gold,dscp:[", "red: {min: 2.5", "red:{min:2.5"),
	"no space before a comment":     replace("loss: 1}", "loss: 1}#a: 'b", "40Mbit", `"40Mbit"#c`, "[AF11,", "[AF11,#d\n     "),
	"a comment within braces":       replace(", loss: 1}", ", # it's the best\n     loss:1}"),
	"control characters in comment": replace("\n\n", "\n# \x01\x1B[0m\x7F\u0080\uFFFE\n"),
	"line separators in a comment":  replace("\n\n", "\n# a\u0085b: c\u2028d: e\u2029f: g\n"),
	"YAML 1.1":                      replace("classes:", "%YAML 1.1\n---\nclasses:"),
	"YAML 1.2":                      replace("classes:", "%YAML 1.2\n---\nclasses:"),
	"an unknown directive":          replace("classes:", "%EDITOR vi\n---\nclasses:"),
	"an empty document at the end":  func(text string) string { return text + "---\n# nothing\n" },
	"tags":                          replace("40Mbit", "!!str 40Mbit", "1000", `!!int "1000"`, "queue: ", "queue: !mine "),
	"an undefined tag":              replace("40Mbit", "!unit!rate 40Mbit"),
	"an anchor that is not ASCII":   replace("- {name: gold", "- &größe {name: gold", "{name: bronze", "{<<: *größe, name: bronze"),
	"an anchor that is redefined":   replace("- {name: gold", "- &c {name: gold", "{name: bronze", "&c {<<: *c, name: bronze"),
	"a space in an alias":           replace("- {name: gold", "- &c {name: gold", "{name: bronze", "{<<: * c, name: bronze"),
	"the first merge wins":          replace("loss: 1}", "<<: [{loss: 1}, {loss: 3}]}"),
	"a key wins over a later merge": replace("loss: 1}", "loss: 1, <<: {loss: 3}}"),
	"an empty merge":                replace("loss: 1}", "loss: 1, <<: null}"),
	"an explicit key":               replace("rate: 40Mbit", "? rate\n    : 40Mbit"),
	"a question mark before a key":  replace("rate: 40Mbit", "? rate: 40Mbit", "classes:", "? classes:"),
	"a comment right after a fold":  replace("40Mbit", ">-#fast\n      40Mbit"),
	"a comment right after the end": func(text string) string { return text + "...#end\n" },
	"a tab in a folded value":       replace("40Mbit", ">-\n      \t40Mbit"),
	"a tab after an anchor":         replace("- {name: gold, dscp: [AF11, EF], loss: 1}", "- &c\n    \tname: gold\n    dscp: [AF11, EF]\n    loss: 1"),
	"a folded value":                replace("40Mbit", ">-\n      40Mbit"),
	"a value that is not indented":  replace(" 40Mbit", "\n    40Mbit"),
	"a key that is not indented":    replace(" max: 7.5", "\nmax: 7.5"),
	"a comma before the first key":  replace("{limit", "{, limit"),
	"a tab within a word":           replace("gold, dscp", "go\tld, dscp"),
	"a tab before a closing brace":  replace("loss: 1}", "loss: 1\n\t}"),
	"a tab after the indentation":   replace("classes:\n  -", "classes:\n  \t-"),
}

func TestReleasedVariantsMeanTheSame(t *testing.T) {
	for name, variant := range releasedVariants {
		for sample, read := range samples {
			if variant(sample) == sample {
				t.Fatalf("%s: the variant is the same as the sample", name)
			}
			if got, err := read(variant(sample)); got != must(read(sample)) {
				t.Errorf("%s: %v\n%s", name, err, got)
			}
		}
	}
}

// Each value is read once in a valid file, and once in a file that needs a repair.
func TestValuesKeepTheirText(t *testing.T) {
	for written, want := range map[string]string{
		`::/0`:                "::/0",
		`2001:db8::`:          "2001:db8::",
		`localhost:9000`:      "localhost:9000",
		`a?b#c`:               "a?b#c",
		`%gold`:               "%gold",
		`-`:                   "-",
		`010`:                 "010",
		`it's`:                "it's",
		`表 é`:                 "表 é",
		`"null"`:              "null",
		`"\ud83d\ude00 \/"`:   "😀 /",
		`"{a:b, !c \" #d: %"`: `{a:b, !c " #d: %`,
		`'it''s {,a:b} #c'`:   "it's {,a:b} #c",
	} {
		for _, other := range []string{"b: 1", "b:1"} {
			file, err := yamlfile.Parse("f.yaml", []byte("{a: "+written+", "+other+"}"))
			if err != nil {
				t.Fatalf("%s: %v", written, err)
			}
			if got := file.Root().Map("a", "b").Get("a").Text(); got != want || file.Err() != nil {
				t.Errorf("%s beside %s: got %q, %v; want %q", written, other, got, file.Err(), want)
			}
		}
	}
}

func TestRepairsKeepTheLineNumbers(t *testing.T) {
	for name, variant := range releasedVariants {
		text := strings.Replace(variant(routerSample), "ecn: true", "ecn: maybe", 1)
		before, _, _ := strings.Cut(text, "maybe")
		_, err := readRouter(text)
		if got, ok := errors.AsType[*yamlfile.Error](err); !ok || got.Line != 1+strings.Count(before, "\n") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAStrayPercentSignIsNoDirective(t *testing.T) {
	_, err := readRouter("%forwarding: kernel\n" + routerSample)
	if got, ok := errors.AsType[*yamlfile.Error](err); !ok || got.Line == 0 {
		t.Errorf("got %v, want an error with a line", err)
	}
}
