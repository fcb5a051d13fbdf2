//go:build linux

package linux

import "fmt"

// A Module is a part of Linux that a kernel may lack.
type Module struct {
	Name    string
	OpenWrt string // the package that has it
}

// The modules that "forwarding: kernel" uses.
var (
	NFTables       = Module{"nf_tables", "kmod-nft-core"}
	NFTablesQueue  = Module{"nft_queue", "kmod-nft-queue"}
	NFTablesFIB    = Module{"nft_fib_inet", "kmod-nft-fib"}
	NFTablesLog    = Module{"nft_log", "kmod-nft-core"}
	NetfilterQueue = Module{"nfnetlink_queue", "kmod-nfnetlink-queue"}
	NetfilterLog   = Module{"nfnetlink_log", "kmod-nfnetlink-log"}
)

// Missing returns the error for a kernel that has answered with cause for want of the module.
func (m Module) Missing(cause error) error {
	return fmt.Errorf(`the kernel lacks the module %s: %w (run "modprobe %[1]s"; Debian has it in the package linux-image-* of the running kernel, and OpenWrt in %[3]s)`,
		m.Name, cause, m.OpenWrt)
}
