//go:build linux

package daemon

import (
	"encoding/gob"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// stepTimeout is how long either side waits for the other's next step.
const stepTimeout = 10 * time.Second

// The daemon first sends a reply with only the lab's process id. A client then
// sends one byte with its files, and a request. While its command runs, it sends
// the signals that it gets. The daemon ends with another reply. All but the byte
// is in gob.
type request struct {
	Verb verb

	// Of a command.
	Node      string
	Path, Dir string
	Args, Env []string
	Umask     int
}

type verb int

const (
	getStatus verb = iota
	runCommand
	shutDown
)

type reply struct {
	Error      string
	Status     Status
	ExitStatus int
}

// The files that a client sends.
const (
	namespaceFile = iota // the lab's process namespace
	stdinFile
	stdoutFile
	stderrFile
	fileCount
)

// A connection is the end that a client or the daemon has of their socket.
type connection struct {
	*net.UnixConn
	*gob.Encoder
	*gob.Decoder
}

// newConnection refuses a peer that the kernel says is another user. That is needed since
// anyone may take an abstract socket's name, or connect to it.
func newConnection(conn *net.UnixConn) (*connection, error) {
	c := &connection{conn, gob.NewEncoder(conn), gob.NewDecoder(conn)}
	raw, err := conn.SyscallConn()
	if err != nil {
		return c, err
	}
	var peer *unix.Ucred
	errControl := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err = errors.Join(errControl, err); err == nil && int(peer.Uid) != os.Geteuid() {
		err = errors.New("it belongs to another user; choose another --name")
	}
	return c, err
}

func (c *connection) sendFiles(labPID int) error {
	proof, err := os.Open(fmt.Sprintf("/proc/%d/ns/pid", labPID))
	if err != nil {
		return errNotEntitled
	}
	defer proof.Close()
	_, _, err = c.WriteMsgUnix([]byte{0}, unix.UnixRights(int(proof.Fd()), unix.Stdin, unix.Stdout, unix.Stderr), nil)
	return err
}

var errNotEntitled = errors.New("it was started with more rights, or in another container; run this as you ran \"lab up\"")

// receiveFiles returns the client's files, which are to be closed even with an
// error. The user's id is not enough: root in a container, or without its
// capabilities, would gain the daemon's rights. So a client must show the lab's
// namespace, which Linux lets only those open who have all of them.
func (c *connection) receiveFiles() (files []*os.File, err error) {
	control := make([]byte, unix.CmsgSpace(4*fileCount))
	_, length, _, _, err := c.ReadMsgUnix(make([]byte, 1), control)
	if err != nil {
		return nil, err
	}
	messages, _ := unix.ParseSocketControlMessage(control[:length])
	for _, message := range messages {
		fds, _ := unix.ParseUnixRights(&message)
		for _, fd := range fds {
			files = append(files, os.NewFile(uintptr(fd), "client's file"))
		}
	}
	if len(files) != fileCount {
		return files, errors.New("it was started by another version of prorata; use that one")
	}

	theirs, errTheirs := files[namespaceFile].Stat()
	ours, errOurs := os.Stat("/proc/self/ns/pid")
	if errTheirs != nil || errOurs != nil || !os.SameFile(theirs, ours) {
		return files, errNotEntitled
	}
	return files, nil
}

func closeAll(files []*os.File) {
	for _, file := range files {
		_ = file.Close()
	}
}
