package rbac

// Partition returns the service that the jobs of a scheduler's partition are
// uses of, and its weight. If there is none the weight is 0, which clamps to the least.
func (p *Policy) Partition(name string) (service string, weight float64) {
	s := p.partitions[name]
	if s == nil {
		s = p.services[name]
	}
	if s == nil {
		return "", 0
	}
	return s.Name, s.Weight
}

func (p *Policy) indexPartitions() *Fault {
	p.partitions = map[string]*Service{}
	for i, s := range p.Services {
		for _, name := range s.Partitions {
			if other := p.partitions[name]; other != nil {
				return fault(s.Line, "the partition %q already belongs to the service %s", name, other.Name)
			}
			p.partitions[name] = &p.Services[i]
		}
	}
	return nil
}
