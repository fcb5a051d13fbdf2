//go:build linux

package e2e

import (
	"os"
	"testing"
)

// Shell functions stand in for procd.
func TestOpenWrtScriptStartsAndReloadsTheRouter(t *testing.T) {
	sideBySide(t)
	needs(t, "bash", "unshare", "ip")
	script, err := os.ReadFile("../../packaging/openwrt.init")
	check(t, err)
	output := runInCheckout(t, string(script)+`
procd_open_instance() { :; }
procd_set_param() { [[ $1 != command ]] || instance=("${@:2}"); }
procd_close_instance() { "${instance[@]}" & router=$!; }
procd_send_signal() { kill -HUP $router; }
PATH=$PWD:$PATH PROGRAM=prorata FILE=router.yaml
ip link set lo up
ip link add wan up type veth peer name far

echo 'classes: [{name: all, dscp: [default], loss: 1}]' >$FILE
echo 'ports: [{name: wan, rate: fast}]' >>$FILE
start_service || echo "a wrong file is refused"
sed -i s/fast/1Mbit/ $FILE
start_service
until prorata status 2>/dev/null | grep 1Mbit; do sleep 0.05; done
sed -i s/1Mbit/2Mbit/ $FILE
reload_service
until prorata status | grep 2Mbit; do sleep 0.05; done
kill $router
wait $router
`)
	contains(t, string(output), "a wrong file is refused")
	contains(t, string(output), "2Mbit")
}
