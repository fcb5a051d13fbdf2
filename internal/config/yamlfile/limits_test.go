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

// excesses returns a file past each limit. Those that can be are of about the given size.
func excesses(size int) []excess {
	fill := func(piece string) string { return strings.Repeat(piece, size/len(piece)) }

	var stairs, laughs, merges strings.Builder
	for i := 0; stairs.Len() < size; i++ {
		fmt.Fprintf(&stairs, "%*sa:\n", i, "")
	}
	for i := range 70 {
		fmt.Fprintf(&laughs, "- &a%d [*a%d, *a%[2]d]\n", i+1, i)
		fmt.Fprintf(&merges, "- &a%d {<<: [*a%d, *a%[2]d]}\n", i+1, i)
	}

	const nested, expanded = "nested more than 32 levels deep", "more than 400000 list items and merges"
	return []excess{
		{"size", strings.Repeat("#", 1<<20+1), "larger than 1 MiB"},
		{"no items", strings.Repeat("#\n", max(size/2, 70_000)), "with no item of a list"},
		{"value", "a: " + strings.Repeat("b", max(size, 66_000)), "longer than 64 KiB"},
		{"brackets", fill("["), nested},
		{"braces", fill("{a: "), nested},
		{"dashes", fill("- "), nested},
		{"indentation", stairs.String(), nested},
		{"tags", fill("!a "), nested},
		{"anchors", fill("&a "), nested},
		{"long key", strings.Repeat("k", 2000) + ": [" + strings.Repeat("a,", size/8) + "]", "longer than 128 bytes"},
		{"keys", numbered("k%[1]d: 1\n", max(size/11, 257)), "more than 256 keys"},
		{"keys of lists", numbered("k%[1]d:\n- 1\n", max(size/13, 257)), "more than 256 keys"},
		{"documents", strings.Repeat("---\na\n", max(size/6, 2600)), "are not items of a list"},
		{"empty keys", "{" + strings.Repeat("a,", max(size/2, 2600)), "are not items of a list"},
		{"tabs", `"` + strings.Repeat("a\t", max(size/2, 4000)), "too many tabs"},
		{"blank lines", "a: |\n b" + strings.Repeat("\n", max(size, 5000)), "blank lines in a row"},
		{"angles", fill("<"), `more than 1000 "<"`},
		{"aliases of aliases", "- &a0 x\n" + laughs.String(), expanded},
		{"merges", "- &a0 {}\n" + merges.String(), expanded},
		{"ports", classes + "ports: [&p {name: a}" + strings.Repeat(",*p", 64) + "]", "65 ports; list at most 64"},
		{"codepoints", "classes: [{name: a, loss: 1, dscp: [" + strings.Repeat("0,", 4097) + "]}]", "4097 codepoints"},
		{"shared rules", classes + "ports: [&p {rules: [&r {}" + strings.Repeat(",*r", 700) + "]}" + strings.Repeat(",*p", 700) + "]", expanded},
		{"shared text", "[&a " + strings.Repeat("x", 40_000) + strings.Repeat(",*a", 1000) + "]", "larger than 32 MiB"},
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
	const tokens = "more than 500000 words"
	for _, test := range append(excesses(1_040_000),
		excess{"one list", "[" + strings.Repeat("a,", 520_000), tokens},
		excess{"many lists", strings.Repeat(strings.Repeat("- ", 30)+"a\n", 16_500), tokens},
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
