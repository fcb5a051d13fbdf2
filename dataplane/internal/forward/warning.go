//go:build linux

package forward

import "log/slog"

// RunDoctor is the remedy for a problem whose cause the router cannot tell.
const RunDoctor = `run "prorata doctor"`

// A Warning describes a setting of the machine that may not work as its operator intends.
type Warning struct {
	Port    string // empty if the warning is not about one port
	Problem string
	Remedy  string
}

// Log writes the warning to a log.
func (w Warning) Log(log *slog.Logger) {
	if w.Port == "" {
		log.Warn(w.Problem, "remedy", w.Remedy)
	} else {
		log.Warn(w.Problem, "port", w.Port, "remedy", w.Remedy)
	}
}
