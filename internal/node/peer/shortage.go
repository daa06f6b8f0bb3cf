package peer

// Shortage asks why the leader's disks cannot take more loads. The answer is empty while they can.
var Shortage = newCall("shortage", reads, func(l *Leader, _ Nothing, done func(string, error)) {
	var shortage string
	if ask := l.peer.config.Shortage; ask != nil {
		if err := ask(); err != nil {
			shortage = err.Error()
		}
	}
	done(shortage, nil)
})
