package config

import (
	"testing"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

func TestAStatedFileMeansTheSameAtAnotherRate(t *testing.T) {
	decode := func(file *yamlfile.File, err error) Config {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		c, err := Decode(file)
		if err != nil {
			t.Fatal(err)
		}
		return c
	}
	for _, name := range []string{"every-setting.yaml", "every-line.yaml"} {
		original := decode(yamlfile.Read("../compat/testdata/inputs/" + name))
		copied := decode(yamlfile.Parse("stated", []byte(original.Stated())))
		for _, factor := range []aqm.Rate{1, 20} {
			for i := range original.Router.Ports {
				original.Router.Ports[i].Rate *= factor
				copied.Router.Ports[i].Rate *= factor
			}
			if original.String() != copied.String() {
				t.Errorf("%s at %d times the rates: got\n%v\nwant\n%v", name, int(factor), copied, original)
			}
		}
	}
}
