package keeper

import (
	"encoding/gob"
	"errors"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// patience is how long either side waits for the other's next step.
const patience = 10 * time.Second

// A client first sends one byte with its files, and then a request in gob. While
// its command runs, it sends the signals that it gets. The keeper sends one reply.
type request struct {
	Verb verb

	// Of a command.
	Node      string
	Path, Dir string
	Args, Env []string
}

type verb int

const (
	tellStatus verb = iota
	runCommand
	goDown
)

type reply struct {
	Error      string
	Status     Status
	ExitStatus int
}

// The files that a client sends.
const (
	rootFile = iota // its root directory
	stdinFile
	stdoutFile
	stderrFile
	fileCount
)

// A line is either end of a connection.
type line struct {
	*net.UnixConn
	*gob.Encoder
	*gob.Decoder
}

// newLine refuses a peer that is another user, as the kernel vouches. Anyone may
// take an abstract socket's name, or call it.
func newLine(conn *net.UnixConn) (*line, error) {
	l := &line{conn, gob.NewEncoder(conn), gob.NewDecoder(conn)}
	raw, err := conn.SyscallConn()
	if err != nil {
		return l, err
	}
	var peer *unix.Ucred
	errControl := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err = errors.Join(errControl, err); err == nil && int(peer.Uid) != os.Geteuid() {
		err = errors.New("it belongs to another user; choose another --name")
	}
	return l, err
}

func (l *line) sendFiles() error {
	root, err := unix.Open("/", unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(root)
	_, _, err = l.WriteMsgUnix([]byte{0}, unix.UnixRights(root, unix.Stdin, unix.Stdout, unix.Stderr), nil)
	return err
}

// receiveFiles returns the client's files, which are to be closed even with an
// error. It refuses a client with another root directory: a container on the
// machine's network can have the user's id without the user's rights.
func (l *line) receiveFiles() (files []*os.File, err error) {
	control := make([]byte, unix.CmsgSpace(4*fileCount))
	_, length, _, _, err := l.ReadMsgUnix(make([]byte, 1), control)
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

	theirs, errTheirs := files[rootFile].Stat()
	ours, errOurs := os.Stat("/")
	if errTheirs != nil || errOurs != nil || !os.SameFile(theirs, ours) {
		return files, errors.New("it was started in another container; run this there")
	}
	return files, nil
}

func closeAll(files []*os.File) {
	for _, file := range files {
		_ = file.Close()
	}
}
