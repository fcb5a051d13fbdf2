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

	const nested, expanded = "nested more than 32 levels deep", "more than 250000 list items and merges"
	return []excess{
		{"size", strings.Repeat("#", 1<<20+1), "larger than 1 MiB"},
		{"tokens", "[" + strings.Repeat("a,", 250_000), "more than 500000 words"},
		{"brackets", fill("["), nested},
		{"braces", fill("{a: "), nested},
		{"dashes", fill("- "), nested},
		{"indentation", stairs.String(), nested},
		{"tags", fill("!a "), nested},
		{"anchors", fill("&a "), nested},
		{"long key", strings.Repeat("k", size/2) + ": [" + strings.Repeat("a,", size/8) + "]", "longer than 128 bytes"},
		{"keys", numbered("k%[1]d: 1\n", max(size/11, 257)), "more than 256 keys"},
		{"keys of lists", numbered("k%[1]d:\n- 1\n", max(size/13, 257)), "more than 256 keys"},
		{"documents", fill("---\na\n"), `more than 100 lines of "---"`},
		{"empty items", strings.Repeat("-\n", max(size/3, 32_000)), "have no value"},
		{"empty keys", "{" + strings.Repeat("a,", max(size/5, 23_000)), "have no value"},
		{"tabs", `"` + fill("a\t"), "more than 200 tabs"},
		{"angles", fill("<"), `more than 1000 "<"`},
		{"aliases of aliases", "- &a0 x\n" + laughs.String(), expanded},
		{"merges", "- &a0 {}\n" + merges.String(), expanded},
		{"shared rules", classes + "ports: [&p {rules: [&r {}" + strings.Repeat(",*r", 600) + "]}" + strings.Repeat(",*p", 600) + "]", expanded},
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
		"routes":       withRoutes(300),
		"shared rules": withSharedRules(64, 10),
		"banners":      strings.Repeat("# "+strings.Repeat("[,", 500)+"\n", 510) + routerSample,
		"empty values": classes + "ports:\n" + numbered("- name: eth%[1]d\n  queue:\n  rules:\n", 64),
		"deep merges":  strings.Replace(routerSample, "name: eth0", "<<: "+strings.Repeat("{<<: ", 12)+"{name: eth0}"+strings.Repeat("}", 12), 1),
	} {
		if _, err := readRouter(text); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// BenchmarkRefusal takes each excess at the largest size, and at the largest
// that cannot have too many tokens.
func BenchmarkRefusal(b *testing.B) {
	for _, size := range []int{490_000, 1_040_000} {
		for _, test := range excesses(size) {
			b.Run(fmt.Sprint(test.name, "/", size), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					if _, err := readRouter(test.text); err == nil {
						b.Fatal("not refused")
					}
				}
			})
		}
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
