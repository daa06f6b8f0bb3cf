package sim

import (
	"maps"
	"slices"
)

// Shrink returns a smaller scenario that fails the same check. Any change shifts the whole schedule, so each
// smaller candidate gets some fresh seeds too. It stops after about budget runs.
func Shrink(failing Scenario, check string, budget int) Scenario {
	const seedsEach = 40
	for shrunk := true; shrunk; {
		shrunk = false
		for i := 0; budget > 0; i++ {
			candidates := failing.smaller()
			if i >= len(candidates) {
				break
			}
			candidate := candidates[i]
			for try := 0; try < seedsEach && budget > 0; try, budget = try+1, budget-1 {
				if failure := Run(candidate, nil).Failure; failure != nil && failure.Check == check {
					failing, shrunk, i = candidate, true, i-1
					break
				}
				candidate.Seed++
			}
		}
	}
	return failing
}

// smaller lists the scenarios that are one step simpler.
func (s Scenario) smaller() (candidates []Scenario) {
	try := func(applies bool, change func(*Scenario)) {
		if applies {
			c := s
			c.Faults, c.Mix = maps.Clone(s.Faults), maps.Clone(s.Mix)
			change(&c)
			candidates = append(candidates, c)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.Faults)) {
		try(true, func(c *Scenario) { delete(c.Faults, name) })
	}
	for _, name := range slices.Sorted(maps.Keys(s.Mix)) {
		try(len(s.Mix) > 1, func(c *Scenario) { delete(c.Mix, name) })
	}
	try(s.RelayShare > 0, func(c *Scenario) { c.RelayShare = 0 })
	try(s.Databases > 1, func(c *Scenario) { c.Databases = 1 })
	try(s.Spread, func(c *Scenario) { c.Spread = false })
	try(s.Remote > 0, func(c *Scenario) { c.Remote = 0 })
	try(s.Impatient, func(c *Scenario) { c.Impatient = false })
	try(s.CommitBatch > 1, func(c *Scenario) { c.CommitBatch = 1 })
	try(s.Together, func(c *Scenario) { c.Together = false })
	try(s.LabelShare > 0, func(c *Scenario) { c.LabelShare = 0 })
	try(s.WALDirs > 1, func(c *Scenario) { c.WALDirs = 1 })
	try(s.Backends > 1, func(c *Scenario) { c.Backends-- })
	try(s.Tables > 1, func(c *Scenario) { c.Tables-- })
	try(s.Clients > 1, func(c *Scenario) { c.Clients = c.Clients * 2 / 3 })
	try(s.Requests > 1, func(c *Scenario) { c.Requests = c.Requests * 2 / 3 })
	return candidates
}
