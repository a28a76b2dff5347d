package sim

// A stall stops a mount at a chosen step.
type stall struct {
	stepsLeft int
	reached   chan struct{}
}

// StallAfter lets so many more steps pass, and blocks all later ones until the
// next Crash. A step creates, syncs, links, renames or removes a file. The
// channel closes when one is blocked.
//
// It is for losing power between steps that take no time. Crash as soon as the
// channel closes: a blocked step may hold a mutex, which stops fake time.
func (d *Disk) StallAfter(steps int) <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.current.stall = &stall{stepsLeft: steps, reached: make(chan struct{})}
	return d.current.stall.reached
}

func (m *mount) step() {
	d := m.disk
	d.mu.Lock()
	defer d.mu.Unlock()
	s := m.stall
	if s == nil {
		return
	}
	if s.stepsLeft--; s.stepsLeft == -1 {
		close(s.reached)
	}
	for s.stepsLeft < 0 && d.current == m {
		d.released.Wait()
	}
}
