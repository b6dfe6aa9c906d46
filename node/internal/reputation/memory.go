package reputation

import (
	"cmp"
	"maps"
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

// resume records that the node was not observing until the epoch now, because it was stopped or its clock jumped.
func (m *memory) resume(now trust.Epoch) { m.ages = m.ages.Resumed(now) }

// noteTurns records which domains have turned bad in a new view, so that even a lapse of a few minutes counts towards
// probation.
func (m *memory) noteTurns(view *trust.View) error {
	m.lapses = view.Lapses()
	if maps.Equal(m.lapses, m.ledger.Memory.Get().Lapses) {
		return nil
	}
	return m.ledger.Update(func(tx *ledger.Tx) error {
		stored := m.ledger.Memory.Read(tx)
		stored.Lapses = m.lapses
		m.ledger.Memory.Put(tx, stored)
		return nil
	})
}

// note updates the ages of the reports from the last view of an epoch. If storing them fails, the next call stores
// them.
func (m *memory) note(view *trust.View, ended trust.Epoch) error {
	next := m.ages.After(view.Heard(), ended)
	m.ages = next
	if len(next.Vectors)+len(m.stored) == 0 {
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
			m.ledger.Memory.Put(tx, ledger.Memory{Epoch: next.Epoch, Grace: next.Grace, Lapses: m.lapses})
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
