package yamlfile

import (
	"fmt"
	"math"
	"strings"
	"testing"
)

func (n *node) String() string {
	if n == nil {
		return "empty"
	}
	return fmt.Sprintf("(%d line %d %q %v)", n.kind, n.line, n.text, n.children)
}

func treeOf(text string, by stride) (string, *Error) {
	f := newFile("f.yaml")
	err := f.parse([]byte(text), by)
	return f.root.String(), err
}

var atOnce = stride{pieceBytes: math.MaxInt, batchTokens: math.MaxInt}

// awkward has commas and dashes that separate nothing, in each style of list.
var awkward = []string{
	"a:\n- {b: 1, c: [2, 3]} # d, e - f\n- g - h, i\n-\n- - j\n  - k\n  -\n    l: m\nn: [o]\n",
	"a:\n  - b: 1\n    c:\n    - 2\n    - 3\n    d:\n  # - e: 1,\n\n  - &f\n    g: 4\n  - *f\n  - &h\n  - <<: *f\n    i: !!str 5\n",
	`{"a":[{"b":"c, d","e":"- f"},{"b":"\", g","e":["h",'i, ''j']},{},[]],"k":[1,2,3,],"l":null}`,
	"a: [\n  {b: ::/0, c: 2001:db8::1}, # d, e\n  # {f: 1},\n  {g: , h}\n  , [i: j, k: l],\n  &m {n: o}, *m, p q,\n]\nr: s\n",
	"- |\n  - a, b\n  - c\n- >-\n  d,\n\n  - e\n- \"f,\n  - g\"\n- h,\n  - i\n- |\n- é, ü\n- [é, ü, 表,\tj]\n",
	"%YAML 1.2\n---\n- &a b: 1\n  c:\n  - 2\n  - 3\n- ? d\n  : - 4\n    - 5\n- !e f\n- !!map {g: 6, h: 7}\n...\n",
}

func TestStrideChangesNothing(t *testing.T) {
	for _, text := range awkward {
		want, err := treeOf(text, atOnce)
		if err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		for size := 1; size < len(text); size++ {
			by := stride{pieceBytes: size, batchTokens: 2 + size%13}
			if got, err := treeOf(text, by); err != nil || got != want {
				t.Fatalf("%q by %+v: %v\ngot  %s\nwant %s", text, by, err, got, want)
			}
		}
	}
}

func TestAnItemIsNotLostToATagWithNoValue(t *testing.T) {
	_, err := treeOf("- a\n- !b\n- c\n- d\n", stride{pieceBytes: 100, batchTokens: 5})
	if err == nil || !strings.Contains(err.Problem, "a tag before here has no value") {
		t.Errorf("got %v", err)
	}
}

func TestTokensAreCounted(t *testing.T) {
	for spare, refused := range map[int]bool{200: false, 199: true} {
		o := outline{stride: stride{pieceBytes: 50, batchTokens: 10}, batches: batches{}, text: strings.Repeat("- a\n", 100), tokens: maxTokens - spare}
		if err := o.read(); (err != nil) != refused {
			t.Errorf("200 tokens with %d to spare: %v", spare, err)
		}
		if len(o.unparsed)-2*len(o.batches) > 10 {
			t.Errorf("%d tokens wait for the parser", len(o.unparsed))
		}
	}
}

// The memory that a file takes rests on this.
func TestPiecesStaySmall(t *testing.T) {
	const pieceBytes = 500
	for _, test := range []struct{ brackets, item string }{
		{"", "- a: b\n  c: d\n"},
		{"", "-\n  a: b # c, d, e - f, g, h, i - j\n"},
		{"[", `"a, b, c, d, e, f, g - h",`},
		{"[", "a, # b, c, d, e, f, g\n # h, i, j\n"},
	} {
		l := lexer{pieceBytes: pieceBytes, rest: test.brackets + strings.Repeat(test.item, 300)}
		for l.rest != "" {
			before := len(l.rest)
			if _, err := l.next(test.brackets); err != nil || before-len(l.rest) > pieceBytes {
				t.Fatalf("%q: a piece of %d bytes: %v", test.item, before-len(l.rest), err)
			}
		}
	}
}
