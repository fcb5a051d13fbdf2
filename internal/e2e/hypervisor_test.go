//go:build linux

package e2e

import (
	"os"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"
)

// stolenTime returns how long the cores of a virtual machine have waited for real ones.
func stolenTime() time.Duration {
	const column, tick = 8, 10 * time.Millisecond // proc_stat(5)
	text, _ := os.ReadFile("/proc/stat")
	var ticks int
	if fields := strings.Fields(string(text)); len(fields) > column {
		ticks, _ = strconv.Atoi(fields[column])
	}
	return time.Duration(ticks) * tick
}

// watchCores returns a function that gives the share of the time since then in which two cores
// both ran, as the ends of a path must. It is 1 on real hardware.
func watchCores() (granted func() float64) {
	began, stolen := time.Now(), stolenTime()
	return func() float64 {
		each := 1 - min(1, float64(stolenTime()-stolen)/float64(time.Since(began))/float64(runtime.NumCPU()))
		return each * each
	}
}

// nearRate is near for what a link carries. Nothing can be sent while a hypervisor withholds the
// cores, so the lower bound is for the share of the time that it granted.
func nearRate(t *testing.T, what string, got, want, tolerance, granted float64) {
	t.Helper()
	if least, most := want*(1-tolerance)*granted, want*(1+tolerance); !(least <= got && got <= most) {
		t.Errorf("%s = %.4g, want %.4g within %.3g%%, on a machine that ran for %.1f%% of the time", what, got, want, 100*tolerance, 100*granted)
	}
}
