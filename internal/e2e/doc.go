// Package e2e tests the prorata program for real: in network namespaces, over
// veth pairs with their default offloads, with iperf3 and ping. Tests that need
// little of a core run in parallel.
package e2e
