package report

import "testing"

func TestColumnsLineUpInAnyScript(t *testing.T) {
	table := Table{Header: []string{"name", "n"}, Labels: 1, Rows: [][]string{{"金", "1"}, {"ＴＶ", "2"}, {"cafe\u0301", "3"}}}
	const want = "name   n\n金     1\nＴＶ   2\ncafe\u0301   3\n"
	if got := table.String(); got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
}
