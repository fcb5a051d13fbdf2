package dscp

// A Map gives the class of every codepoint. The zero Map has them all in
// class 0.
type Map struct {
	classes [codepoints]uint8
}

// NewMap returns the map in which class i has the codepoints lists[i], and the
// class fallback has all the others as well.
func NewMap(lists [][]Codepoint, fallback int) Map {
	var m Map
	for c := range m.classes {
		m.classes[c] = uint8(fallback)
	}
	for class, list := range lists {
		for _, c := range list {
			m.classes[c%codepoints] = uint8(class)
		}
	}
	return m
}

// Class returns the class of a codepoint.
func (m *Map) Class(c Codepoint) int { return int(m.classes[c%codepoints]) }
