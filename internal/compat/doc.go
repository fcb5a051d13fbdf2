// Package compat tests that whatever a release offered still works.
//
// Each folder of testdata/releases holds the example files of one release, and
// what that release produced. The tests reduce an output to facts, such as "this
// key holds a number", and fail if a recorded fact is gone. New facts pass.
// CONTRIBUTING.md says how to record a release. A folder records:
//
//   - commands.txt, exit-statuses.txt: the commands, their flags with shorthands,
//     types and defaults, and the exit statuses.
//   - names.txt: the names of forwarders, measures, papers, disciplines and
//     built-in scenarios.
//   - routers, checked: configurations, and every value that "check" printed.
//   - scenarios, scenarios*.txt: scenarios with their flows and links, and their
//     results under "fifo" over one second, unless they have TCP or guarantees.
//   - json, csv: JSON keys with their types, the benchmark's quantities, the names
//     of plots, and CSV columns with their positions.
//   - http: the routes of a router and a lab, and each metric's name, type and labels.
//   - carriers: the bytes of each carrier, as hdr, dscp and a router write and read them.
//   - capture.*: a capture, and every value that "decode" printed of it.
//   - api: a Go file that uses all of the exported API, and must still compile.
//
// The tests that run a router, a lab or the benchmark need namespaces. No test
// compares text that is meant for people, the disciplines' results, or what a Go
// function does.
//
// The tests find new commands, flags, keys, metrics, examples and exported names by
// themselves. Add these by hand: a new --json output or measure (outputs_test.go),
// a route (http_test.go), a carrier (carriers_test.go and router_test.go), and a
// setting that no example uses (testdata/inputs).
package compat
