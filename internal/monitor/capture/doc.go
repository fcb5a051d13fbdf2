// Package capture takes frames from a running router to pcapng, and decodes
// capture files.
package capture
