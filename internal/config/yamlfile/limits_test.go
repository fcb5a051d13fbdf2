package yamlfile_test

import (
	"fmt"
	"strings"
	"testing"
)

// numbered repeats a format, which may use the index, its high byte and its low byte.
func numbered(format string, count int) string {
	var b strings.Builder
	for i := range count {
		fmt.Fprintf(&b, format, i+1, i>>8, i&0xFF)
	}
	return b.String()
}

type excess struct{ name, text, want string }

// excesses returns files that break a limit, or that repeat one thing to about the given size.
func excesses(size int) []excess {
	fill := func(piece string) string { return strings.Repeat(piece, size/len(piece)) }

	// dense repeats a piece with so many punctuation marks, as often as the limit allows.
	dense := func(piece string, marks int) string {
		return strings.Repeat(piece, min(size/len(piece), 299_000/marks))
	}

	var stairs, laughs, merges strings.Builder
	for i := 0; stairs.Len() < size; i++ {
		fmt.Fprintf(&stairs, "%*sa:\n", i, "")
	}
	for i := range 70 {
		fmt.Fprintf(&laughs, "- &a%d [*a%d, *a%[2]d]\n", i+1, i)
		fmt.Fprintf(&merges, "- &a%d {<<: [*a%d, *a%[2]d]}\n", i+1, i)
	}

	const nested, expanded = "nested more than 32 levels deep", "more than 400000 list items and merges"
	const invalid, unknown = "not valid YAML", "unknown key"
	return []excess{
		{"size", strings.Repeat("#", 1<<20+1), "larger than 1 MiB"},
		{"comments", fill("#\n"), "the file is empty"},
		{"value", "a: " + strings.Repeat("b", max(size, 66_000)), "longer than 64 KiB"},
		{"brackets", dense("[", 1), nested},
		{"braces", dense("{a: ", 2), nested},
		{"dashes", fill("- "), nested},
		{"indentation", stairs.String(), nested},
		{"tags", fill("!a "), invalid},
		{"anchors", fill("&a "), invalid},
		{"long key", strings.Repeat("k", 2000) + ": [" + strings.Repeat("a,", size/8) + "]", unknown},
		{"keys", numbered("k%[1]d: 1\n", size/11), unknown},
		{"keys of lists", numbered("k%[1]d:\n- 1\n", size/13), unknown},
		{"documents", fill("---\na\n"), "a second document"},
		{"empty documents", fill("---\n"), "the file is empty"},
		{"empty keys", "{" + dense("a,", 1) + "}", "already defined"},
		{"keys to repair", "{" + dense("a:,", 5) + "}", "already defined"},
		{"open list", "[" + dense("a,", 1), invalid},
		{"open list, read twice", "[" + dense("a,", 2), invalid},
		{"colons", "[" + dense("a: ", 1), invalid},
		{"colons, read twice", "[" + dense("a: ", 2), invalid},
		{"aliases in a row", "[" + fill("*a "), invalid},
		{"punctuation", strings.Repeat("a,", 300_001), "more than 300000 commas"},
		{"open list of pairs", "[" + dense("?,: ,", 4), invalid},
		{"quotes", "[" + dense(`"",`, 1), invalid},
		{"tabs", `"` + fill("a\t"), invalid},
		{"control characters", "[" + dense("\x01\x01,", 1) + "]]", invalid},
		{"blank lines", "a: |\n b" + fill("\n"), unknown},
		{"angles", strings.Repeat("<", max(size, 66_000)), "longer than 64 KiB"},
		{"merged keys", "- &a {" + numbered("k%[1]d,", size/16) + "}" + strings.Repeat("\n- <<: *a", size/20) + "\n- *b", "alias"},
		{"aliases of aliases", "- &a0 x\n" + laughs.String(), expanded},
		{"merges", "- &a0 {}\n" + merges.String(), expanded},
		{"ports", classes + "ports: [&p {name: a}" + strings.Repeat(",*p", 64) + "]", "65 ports; list at most 64"},
		{"codepoints", "classes: [{name: a, loss: 1, dscp: [" + strings.Repeat("0,", 4097) + "]}]", "4097 codepoints"},
		{"shared rules", classes + "ports: [&p {rules: [&r {}" + strings.Repeat(",*r", 700) + "]}" + strings.Repeat(",*p", 700) + "]", expanded},
		{"shared text", "[&a " + strings.Repeat("x", 40_000) + strings.Repeat(",*a", 1100) + "]", "larger than 40 MiB"},
	}
}

func TestExcessesAreRefused(t *testing.T) {
	for _, test := range excesses(4000) {
		if _, err := readRouter(test.text); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s: got %.200v, want %q", test.name, err, test.want)
		}
	}
}

func withRoutes(count int) string {
	return routerSample + "routes:\n" + numbered("  - {to: 198.18.%[2]d.%[3]d, port: eth0}\n", count)
}

func withSharedRules(ports, rules int) string {
	return classes + "ports:\n- name: eth\n  rules: &rules\n" +
		numbered("  - match: {protocol: udp, port: %[1]d}\n    class: gold\n", rules) +
		numbered("- {name: eth%[1]d, rules: *rules}\n", ports-1)
}

func TestLargeFilesAreNotTakenForExcesses(t *testing.T) {
	for name, text := range map[string]string{
		"routes":          withRoutes(300),
		"text after tabs": strings.Repeat("#"+strings.Repeat("\t", 300)+"\n", 10) + routerSample,
		"blank lines":     "# a -> b\n# <c>\n" + routerSample + strings.Repeat("\n", 5000),
		"tag directive":   "%TAG !! x\n---\n" + routerSample + "routes: !!seq []\nsurf: !!null",
		"shared rules":    withSharedRules(64, 10),
		"banners":         strings.Repeat("# "+strings.Repeat("[,", 500)+"\n", 100) + routerSample,
		"empty values":    classes + "ports:\n" + numbered("- name: eth%[1]d\n  queue:\n  rules:\n", 64),
		"deep merges":     strings.Replace(routerSample, "name: eth0", "<<: "+strings.Repeat("{<<: ", 12)+"{name: eth0}"+strings.Repeat("}", 12), 1),
	} {
		if _, err := readRouter(text); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// BenchmarkRefusal takes each excess at the largest size.
func BenchmarkRefusal(b *testing.B) {
	const items = "more than 400000 list items"
	for _, test := range append(excesses(1_040_000),
		excess{"many lists", strings.Repeat(strings.Repeat("- ", 30)+"a\n", 16_500), items},
		excess{"last route", withRoutes(26_000) + "  - " + strings.Repeat("[", 40), "nested"},
	) {
		b.Run(test.name, func(b *testing.B) {
			for b.Loop() {
				if _, err := readRouter(test.text); err == nil || !strings.Contains(err.Error(), test.want) {
					b.Fatalf("got %.200v, want %q", err, test.want)
				}
			}
		})
	}
}

// BenchmarkGrowth reads files of a usual size, and of 10 and 100 times that.
func BenchmarkGrowth(b *testing.B) {
	run := func(name string, read reader, text string) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := read(text); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
	for _, times := range []int{1, 10, 100} {
		run(fmt.Sprint("routes/", 200*times), readRouter, withRoutes(200*times))
		run(fmt.Sprint("rules/", 640*times), readRouter, withSharedRules(64, 10*times))

		flows, _, _ := strings.Cut(scenarioSample, "flows:")
		flows += "flows:\n" + numbered("  - {name: f%[1]d, from: a, to: b, class: gold, rate: 1Mbit}\n", 50*times)
		run(fmt.Sprint("flows/", 50*times), readScenario, flows)
	}
}
