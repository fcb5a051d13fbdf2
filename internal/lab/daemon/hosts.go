//go:build linux

package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/lab"
)

var (
	validHostName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.-]{0,62}$`)
	hostsSources  = regexp.MustCompile(`(?m)^\s*hosts:.*$`)
)

// hostNames returns the nodes whose names can resolve. The others go by their
// addresses.
func hostNames(nodes []*lab.Node) map[*lab.Node]bool {
	named, taken := map[*lab.Node]bool{}, map[string]bool{"localhost": true}
	for _, node := range nodes {
		if name := strings.ToLower(node.Name); len(node.Interfaces) > 0 && validHostName.MatchString(name) && !taken[name] {
			named[node], taken[name] = true, true
		}
	}
	return named
}

// hostsFile gives each name its node's first address. A router's others are
// there for traceroute.
func hostsFile(nodes []*lab.Node, named map[*lab.Node]bool) string {
	var b strings.Builder
	b.WriteString("127.0.0.1 localhost\n::1 localhost\n")
	for _, node := range nodes {
		if !named[node] {
			continue
		}
		fmt.Fprintln(&b, node.IPv4(), node.Name)
		for _, i := range node.Interfaces[1:] {
			fmt.Fprintln(&b, i.IPv4, i.Name()+"."+node.Name)
		}
	}
	return b.String()
}

// resolveFrom makes a hosts file the lab's only source of names. It changes only
// the lab's own mounts.
func resolveFrom(hosts string) error {
	sources, _ := os.ReadFile("/etc/nsswitch.conf") // without it, libc reads the file too
	return errors.Join(
		mountOver("/etc/hosts", []byte(hosts)),
		mountOver("/etc/nsswitch.conf", hostsSources.ReplaceAll(sources, []byte("hosts: files"))),
	)
}

// mountOver mounts a text over a file, if there is one.
func mountOver(path string, text []byte) (err error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	// The text needs a place for a moment. This is the one folder that is sure
	// to exist, even in an image with nothing else.
	const staging = "/proc"
	if err = unix.Mount("tmpfs", staging, "tmpfs", 0, ""); err == nil {
		err = errors.Join(
			os.WriteFile(staging+"/text", text, 0o644),
			os.Chmod(staging+"/text", 0o644), // whatever the umask
			unix.Mount(staging+"/text", path, "", unix.MS_BIND, ""),
			unix.Unmount(staging, unix.MNT_DETACH),
		)
	}
	if err != nil {
		return fmt.Errorf("give the lab its own %s: %w", path, err)
	}
	return nil
}
