// Package capture writes a router's frames as pcapng, and decodes
// capture files.
package capture
