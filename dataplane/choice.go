package dataplane

// A Choice is the way that a router forwards on one machine.
type Choice struct {
	Forwarding Forwarding // never ForwardingAuto
	Reason     string
	Warnings   []Warning
}

// A Warning is something about the machine that will not work as it may be meant to.
type Warning struct {
	Port    string // if it concerns only one
	Problem string
	Remedy  string
}
