package stats

import "slices"

// Absorb adds the counters from before a reload, when the router may have had other
// ports and classes. They are matched by name, and those that it no longer has are
// kept as retired.
func (s *Snapshot) Absorb(past *Snapshot) {
	classes := make([]int, len(past.Classes))
	for i, class := range past.Classes {
		if classes[i] = s.class(class.Name); classes[i] < 0 {
			classes[i] = len(s.Classes)
			s.Classes = append(s.Classes, Class{Name: class.Name, Retired: true})
		}
	}
	for i := range past.Ports {
		if s.port(past.Ports[i].Name) == nil {
			s.Ports = append(s.Ports, Port{Name: past.Ports[i].Name, Retired: true})
		}
	}
	for i := range s.Ports {
		p := &s.Ports[i]
		p.Classes = append(p.Classes, make([]Traffic, len(s.Classes)-len(p.Classes))...)
	}

	for _, old := range past.Ports {
		traffic := old.Classes
		old.Queued, old.Classes = 0, make([]Traffic, len(s.Classes))
		for i := range traffic {
			old.Classes[classes[i]] = traffic[i]
		}
		s.port(old.Name).Merge(&old)
	}
}

func (s *Snapshot) class(name string) int {
	return slices.IndexFunc(s.Classes, func(c Class) bool { return c.Name == name })
}

func (s *Snapshot) port(name string) *Port {
	for i := range s.Ports {
		if s.Ports[i].Name == name {
			return &s.Ports[i]
		}
	}
	return nil
}

// traffic returns a class's counters on a port, which are zero if either is unknown.
func (s *Snapshot) traffic(port, class string) *Traffic {
	if p, i := s.port(port), s.class(class); p != nil && i >= 0 {
		return &p.Classes[i]
	}
	return new(Traffic)
}
