//go:build linux

package intercept

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/nft"
)

// The rules are tested on the real kernel, together with the port, in package nfqueue.

// lacking is a kernel without some kinds of expression.
type lacking []expr.Any

func (l lacking) Try(_ byte, rule nft.Rule) error {
	for _, e := range rule {
		if slices.ContainsFunc(l, func(missing expr.Any) bool { return reflect.TypeOf(missing) == reflect.TypeOf(e) }) {
			return unix.ENOENT
		}
	}
	return nil
}

func TestAMissingModuleIsNamedWithItsPackages(t *testing.T) {
	for _, test := range []struct {
		kernel lacking
		want   []string
	}{
		{lacking{&expr.Verdict{}}, []string{"nf_tables", "linux-image", "kmod-nft-core"}},
		{lacking{&expr.Fib{}}, []string{"nft_fib_inet", "linux-image", "kmod-nft-fib"}},
		{lacking{&expr.Queue{}, &expr.Target{}}, []string{"nft_queue", "linux-image", "kmod-nft-queue"}},
	} {
		_, err := probe(test.kernel)
		for _, word := range test.want {
			if err == nil || !strings.Contains(err.Error(), word) {
				t.Errorf("the error does not name %s: %v", word, err)
			}
		}
	}
}

func TestTheRulesMakeDoWithWhatTheKernelHas(t *testing.T) {
	for _, test := range []struct {
		kernel   lacking
		queue    nft.Clause
		hasIPsec bool
	}{
		{nil, nft.Queue(1), true},
		{lacking{&expr.Queue{}}, nft.QueueByXtables(1), true},
		{lacking{&expr.Rt{}, &expr.Target{}}, nft.Queue(1), false},
	} {
		if f, err := probe(test.kernel); err != nil || !reflect.DeepEqual(f.queue(1), test.queue) || f.hasIPsec != test.hasIPsec {
			t.Errorf("without %#v the features are %+v, and the error is %v", test.kernel, f, err)
		}
	}
}
