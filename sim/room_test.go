package sim

import "testing"

// Few of the generated scenarios have a disk that stays full.
func TestGuaranteesHoldOnDisksThatStayFull(t *testing.T) {
	skipForOneSeed(t)
	const seeds = 60
	dropped := 0
	for seed := range uint64(seeds) {
		scenario := Generate(seed + 1)
		scenario.Faults[faultStaysFull] = 1
		report := Run(scenario, nil)
		mustPass(t, scenario, report)
		dropped += report.Probes["table dropped on a full disk"]
	}
	if dropped < seeds/2 {
		t.Errorf("only %d of %d runs had a full disk", dropped, seeds)
	}
}
