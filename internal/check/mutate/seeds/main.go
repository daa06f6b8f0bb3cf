// Command seeds runs the simulator's seeds that are its arguments, for the mutate command. It stops at the first that
// fails. For each other it prints a line: the seed, its event hash, and the mutants that it reached.
package main

import (
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/check/mutate/switches"
	"github.com/carpooldb/carpool/sim"
)

func main() {
	log.SetFlags(0)
	for _, arg := range os.Args[1:] {
		seed, err := strconv.ParseUint(arg, 10, 64)
		if err != nil {
			log.Fatal(err)
		}
		report := sim.Run(sim.Generate(seed), nil)
		if report.Failure != nil {
			log.Fatalf("--- FAIL: seed %d, %v", seed, report.Failure)
		}
		if report.Undecided {
			log.Fatalf("--- FAIL: seed %d, undecided", seed)
		}
		fmt.Printf("%d %x %s\n", seed, report.Hash, strings.Trim(fmt.Sprint(switches.TakeReached()), "[]"))
	}
}
