//go:build linux

package kernel

import (
	"encoding/binary"
	"iter"

	"golang.org/x/sys/unix"
)

// attributes walks the types and values of a list of struct rtattr.
func attributes(list []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for attr := range records(list, unix.SizeofRtAttr) {
			if !yield(binary.NativeEndian.Uint16(attr[2:])&^unix.NLA_F_NESTED, attr[unix.SizeofRtAttr:]) {
				return
			}
		}
	}
}

// records walks a list whose items start with their length, and are padded to 4 bytes.
func records(list []byte, headerLen int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(list) >= headerLen {
			length := int(binary.NativeEndian.Uint16(list))
			if length < headerLen || length > len(list) || !yield(list[:length]) {
				return
			}
			list = list[min((length+3)&^3, len(list)):]
		}
	}
}

func integer(value []byte) int {
	if len(value) < 4 {
		return 0
	}
	return int(binary.NativeEndian.Uint32(value))
}

// attribute returns the value of one type, or nil.
func attribute(list []byte, kind uint16) []byte {
	for found, value := range attributes(list) {
		if found == kind {
			return value
		}
	}
	return nil
}
