package reputation

import (
	"cmp"
	"slices"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/trust"
)

// memory is what the view carries from one epoch to the next, beside the stored R. Reputation.refreshing guards it.
type memory struct {
	ledger *ledger.Ledger
	ages   trust.Ages
	lapses map[string]trust.Lapse
	// stored is the ages that are on disk, by the domain of their vector.
	stored map[string]trust.EntryAges
}

func loadMemory(l *ledger.Ledger) (*memory, error) {
	head := l.Memory.Get()
	m := &memory{ledger: l, lapses: head.Lapses, stored: map[string]trust.EntryAges{}}
	m.ages = trust.Ages{Epoch: head.Epoch, Grace: head.Grace, Vectors: m.stored}
	return m, m.ledger.Ages.Scan("", func(domain string, ages trust.EntryAges) bool {
		m.stored[domain] = ages
		return true
	})
}

func (m *memory) at(now trust.Epoch) trust.Memory {
	return trust.Memory{Now: now, Ages: m.ages, Lapses: m.lapses}
}

// resume says that the node has not been watching up to an epoch.
func (m *memory) resume(now trust.Epoch) { m.ages = m.ages.Resumed(now) }

// note takes in the view with which an epoch has ended. If it cannot be stored now, it is with the next.
func (m *memory) note(view *trust.View, ended trust.Epoch) error {
	next, lapses := m.ages.After(view.Heard(), ended), view.Lapses()
	idle := len(next.Vectors)+len(m.stored)+len(lapses)+len(m.lapses) == 0
	m.ages, m.lapses = next, lapses
	if idle {
		return nil
	}
	var changed []string
	for domain, ages := range next.Vectors {
		if !slices.Equal(ages, m.stored[domain]) {
			changed = append(changed, domain)
		}
	}
	for domain := range m.stored {
		if next.Vectors[domain] == nil {
			changed = append(changed, domain)
		}
	}
	err := cmp.Or(m.ledger.UpdateEach(len(changed)+1, func(i int, tx *ledger.Tx) error {
		switch {
		case i == len(changed):
			m.ledger.Memory.Put(tx, ledger.Memory{Epoch: next.Epoch, Grace: next.Grace, Lapses: lapses})
		case next.Vectors[changed[i]] == nil:
			m.ledger.Ages.Delete(tx, changed[i])
		default:
			m.ledger.Ages.Put(tx, changed[i], next.Vectors[changed[i]])
		}
		return nil
	})...)
	if err == nil {
		m.stored = next.Vectors
	}
	return err
}
