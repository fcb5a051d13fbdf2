//go:build !routeronly

package cli

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// checkWritable refuses an output file that cannot be written, before a long run
// is spent on it. It leaves the file as it was.
func checkWritable(flag, path string) error {
	if folder, err := os.Stat(filepath.Dir(path)); err != nil || !folder.IsDir() {
		return usageError("%s %q: there is no folder %s; make it first", flag, path, filepath.Dir(path))
	}
	existing, err := os.Stat(path)
	switch {
	case err != nil:
		err = tryToOpen(path, os.O_CREATE|os.O_EXCL)
		if err == nil {
			return os.Remove(path)
		}
	case existing.IsDir():
		return usageError("%s %q: that is a folder; name a file", flag, path)
	case existing.Mode().IsRegular(): // opening a pipe would disturb its reader
		err = tryToOpen(path, 0)
	}
	if err == nil || errors.Is(err, fs.ErrExist) { // a link to a file that is yet to be made
		return nil
	}
	return usageError("%s %q: %v; name a file that you may write", flag, path, withoutPath(err))
}

// makeFolder makes a folder for output, if there is none.
func makeFolder(flag, path string) error {
	if err := os.MkdirAll(path, 0o777); err != nil {
		return usageError("%s %q: %v; name a folder that you may write", flag, path, withoutPath(err))
	}
	return nil
}

func tryToOpen(path string, flags int) error {
	file, err := os.OpenFile(path, os.O_WRONLY|flags, 0o600)
	if err != nil {
		return err
	}
	return file.Close()
}

// withoutPath is for a message that names the file itself.
func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
