// Package sample has one place for each kind of mutant.
package sample

var steps []string

func note(step string) { steps = append(steps, step) }

func sync() error {
	note("synced")
	return nil
}

func write(done func(error)) {
	err := sync()
	done(err)
}

func store(size int) {
	if size < 0 {
		panic("a size is negative")
	}
	write(func(error) { note("replied") })
	if size >= 10 {
		note("rolled")
	}
}

func drain(count int) {
	for count != 0 {
		count--
	}
}

func unused() { note("never") }
