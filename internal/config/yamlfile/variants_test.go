package yamlfile_test

import (
	"encoding/json"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/scenario"
)

// The two samples have the same values on the same lines.
const (
	classes = `classes:
  - {name: gold, dscp: [AF11, EF], loss: 1}
  - {name: bronze, dscp: [default], loss: 2.5}

`
	link = `    rate: 40Mbit
    delay: 1.5ms
    queue: {limit: 1000, ecn: true, red: {min: 2.5, max: 7.5}}
`
	routerSample   = classes + "ports:\n  - name: eth0\n    io: afpacket\n" + link
	scenarioSample = classes + "links:\n  - from: a\n    to: b\n" + link +
		"hosts: [a, b]\nflows: [{from: a, to: b, class: gold, rate: 1Mbit}]\n"
)

// A reader returns all that a file means, as text.
type reader func(text string) (string, error)

func readRouter(text string) (string, error) {
	file, err := yamlfile.Parse("f.yaml", []byte(text))
	if err != nil {
		return "", err
	}
	c, err := config.Decode(file)
	if err != nil {
		return "", err
	}
	return c.String(), nil
}

func readScenario(text string) (string, error) {
	file, err := yamlfile.Parse("f.yaml", []byte(text))
	if err != nil {
		return "", err
	}
	s, err := scenario.Decode(file, "")
	if err != nil {
		return "", err
	}
	meaning, err := json.Marshal(s)
	return string(meaning), err
}

var samples = map[string]reader{routerSample: readRouter, scenarioSample: readScenario}

// An edit makes a variant of a sample.
type edit func(string) string

func replace(pairs ...string) edit { return strings.NewReplacer(pairs...).Replace }

func TestVariantsMeanTheSame(t *testing.T) {
	savedAs := func(e encoding.Encoding, comment string) edit {
		return func(text string) string {
			saved, err := e.NewEncoder().String("# " + comment + "\r\n" + strings.ReplaceAll(text, "\n", " # "+comment+"\r\n"))
			if err != nil {
				t.Fatal(err)
			}
			return saved
		}
	}
	asJSON := func(text string) string {
		return strings.ReplaceAll(string(toJSON(text)), `,"`, ",\n\t\"")
	}

	for name, variant := range map[string]edit{
		"UTF-8 with a mark":    savedAs(unicode.UTF8BOM, "café"),
		"UTF-16LE":             savedAs(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "表"),
		"UTF-16BE":             savedAs(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), "表"),
		"UTF-16LE, no mark":    savedAs(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "表"),
		"UTF-16BE, no mark":    savedAs(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), "表"),
		"UTF-32LE":             savedAs(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), "表"),
		"UTF-32BE, no mark":    savedAs(utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), "表"),
		"Windows-1252":         savedAs(charmap.Windows1252, "“café…"),
		"Shift JIS":            savedAs(japanese.ShiftJIS, "表"), // ends with the byte of a backslash
		"joined files":         replace("classes:", "\uFEFF\uFEFFclasses:", "\n\n", "\n\uFEFF"),
		"CR":                   replace("\n", "\r"),
		"JSON, with tabs":      asJSON,
		"letter case":          replace("AF11", "aF11", "EF", "ef", "default", "Default", "40Mbit", "40MBIT", "5ms", "5MS", "true", "TRUE"),
		"spaces before units":  replace("40Mbit", "40  Mbit/s", "1.5ms", "1500 µs"),
		"no-break spaces":      replace("40Mbit", "40\u00A0Mbit", "1.5ms", "1.5\u202Fms"),
		"quoted numbers":       replace("2.5", `"2.5"`, "1000", "'1000'"),
		"tabs between items":   replace(", ", ",\t", "rate: ", "rate:\t", "- {", "-\t{"),
		"tabs at line ends":    replace("\n", "\t\n"),
		"tabs before comments": replace("\n\n", "\n\t# a note\n"),
	} {
		for sample, read := range samples {
			want, err := read(sample)
			if err != nil || variant(sample) == sample {
				t.Fatalf("%s: the sample is wrong, or the variant is the same: %v", name, err)
			}
			if got, err := read(variant(sample)); got != want {
				t.Errorf("%s: %v\ngot  %s\nwant %s", name, err, got, want)
			}
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for _, test := range []struct {
		variant    edit
		line, want string
	}{
		{replace("    delay", "\tdelay"), ":9", "indented with a tab"},
		{replace("    delay", "    \tdelay"), ":9", "indented with a tab"},
		{replace("40Mbit", "40"), ":8", "the rate has no unit"},
		{replace("40Mbit", "5MB/s"), ":8", "bytes or bits"},
		{replace("40Mbit", "1,5Mbit"), ":8", "comma"},
		{replace("1.5ms", "1,5 ms"), ":9", "a comma in a number"},
		{replace("loss: 2.5", "loss: 2,5"), ":3", `"2,5": a comma in a number`},
		{replace("loss: 2.5", `loss: "2,5"`), ":3", `"2,5": a comma in a number`},
		{replace("2.5, max: 7.5", "2,5, max: 7,5"), ":10", `"2,5": a comma in a number`},
		{replace("1000", "1,000"), ":10", `"1,000": a comma in a number`},
		{replace("rate: 40", "Rate: 40"), ":8", `did you mean "rate"`},
		{replace("delay: ", "delay:"), ":9", "a colon and a space"},
		{replace("delay: ", "delay = "), ":9", "a colon and a space"},
		{replace("delay: ", "delay:\u00A0"), ":9", "U+00A0 is a no-break"},
		{replace("    delay", strings.Repeat("\u00A0", 4)+"delay"), ":9", "U+00A0 is a no-break"},
		{replace("delay", "\u200Bdelay"), ":9", "U+200B is an invisible character"},
		{replace("40Mbit", "“40Mbit”"), ":8", "U+201C is a typographic quote"},
		{replace("EF", "ＥＦ"), ":2", "U+FF25 is a full-width character; use E"},
		{replace("bronze", "\"best\teffort\""), ":3", "printable characters"},
		{replace("loss: 1}", "loss: 1"), ":3", "from line 2 on"},
		{replace("40Mbit", `"40Mbit`), ":8", "brackets and quotes"},
		{replace("loss: 1}", "loss: 1, loss: 2}"), ":2", `key "loss" already defined`},
		{replace("loss: 1}", "loss: 1, <<: 5}"), ":2", "merges only mappings"},
		{replace("[default]", "&a [*a]"), ":3", "refers to no anchor"},
		{replace("bronze", "bronz\xE9"), ":3", "not UTF-8"},
		{func(text string) string { return "```yaml\n" + text + "```\n" }, ":1", "a Markdown code fence"},
		{func(string) string { return "# nothing yet\n" }, ":1", "the file is empty"},
		{func(string) string { return "PK\x03\x04\x14\x00\x00\x00" }, "", "not text"},
	} {
		for sample, read := range samples {
			_, err := read(test.variant(sample))
			if err == nil || !strings.HasPrefix(err.Error(), "f.yaml"+test.line+": ") || !strings.Contains(err.Error(), test.want) {
				t.Errorf("got %v, want f.yaml%s with %q", err, test.line, test.want)
			}
		}
	}
}

func TestTheOtherKindOfFileIsNamed(t *testing.T) {
	if _, err := readRouter(scenarioSample); err == nil || !strings.Contains(err.Error(), "looks like a scenario") {
		t.Errorf("a scenario as a router: %v", err)
	}
	if _, err := readScenario(routerSample); err == nil || !strings.Contains(err.Error(), "looks like a router's") {
		t.Errorf("a router as a scenario: %v", err)
	}
}

func TestTextAfterAnEmptyDocumentIsNotDroppedInSilence(t *testing.T) {
	file, err := yamlfile.Parse("f.yaml", []byte(routerSample+"---\n---\nmetrics: {listen: off}\n"))
	if err != nil {
		t.Fatal(err)
	}
	if w := file.Warnings(); len(w) != 1 || !strings.HasPrefix(w[0].Error(), "f.yaml:13: nothing is read from here on") {
		t.Errorf("warnings: %v", w)
	}
}
