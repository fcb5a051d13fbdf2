// Package e2e tests the prorata program for real: in network namespaces, over
// veth pairs with their default offloads, with iperf3 and ping.
//
// A test first takes its turn on the machine (turns_test.go), and may run once
// for each kind of port and way of forwarding (modes_test.go).
package e2e
