// Package capture reads capture files, and decodes their packets.
package capture
