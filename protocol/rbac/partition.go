package rbac

import (
	"cmp"
	"slices"
)

// ServiceOf returns the service that the jobs of a scheduler's partition are uses of, or nil.
func (p *Policy) ServiceOf(partition string) *Service {
	return cmp.Or(p.partitions[partition], p.services[partition], p.partitions[Any])
}

// Partition returns the name and the weight of ServiceOf. If there is none the weight is 0, which clamps to the least.
func (p *Policy) Partition(name string) (service string, weight float64) {
	if s := p.ServiceOf(name); s != nil {
		return s.Name, s.Weight
	}
	return "", 0
}

// IsPoolAccount reports whether a login is one under which guests' jobs run.
func (p *Policy) IsPoolAccount(login string) bool {
	return slices.ContainsFunc(p.PoolAccounts, func(pattern string) bool { return matches(pattern, login) })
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
