package dataplane

// A Choice says whether the router or the kernel forwards on one machine, and why.
type Choice struct {
	Forwarding Forwarding // never ForwardingAuto
	Reason     string
	Warnings   []Warning
}

// A Warning describes a setting of the machine that may not work as its operator intends.
type Warning struct {
	Port    string // empty if the warning is not about one port
	Problem string
	Remedy  string
}
