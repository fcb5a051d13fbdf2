// Package compat tests that whatever a release offered still works.
//
// Each folder of testdata/releases holds the example files of one release, and
// what that release produced. The tests reduce an output to facts, such as "this
// key holds a number", and fail if a recorded fact is gone. New facts pass.
// CONTRIBUTING.md says how to record a release.
package compat
