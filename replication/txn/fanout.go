package txn

// maxInFlight bounds the operations that one machine has in flight.
const maxInFlight = 16

// fanOut schedules a number of independent jobs, each of which sends one operation after another.
// Jobs are numbered from zero, and a job's number is the tag of its operations.
type fanOut struct {
	jobs int
	// started counts the jobs that next has returned at least once.
	started int
	// inFlight counts the jobs that are waiting for a result.
	inFlight int
	// continuing has the jobs that have had a result, and have another operation to send.
	continuing []int
}

// next returns a job that may send an operation now. The caller must call release for it later.
func (f *fanOut) next() (job int, ok bool) {
	switch {
	case len(f.continuing) > 0:
		job = f.continuing[0]
		f.continuing = f.continuing[1:]
	case f.started < f.jobs && f.inFlight < maxInFlight:
		job = f.started
		f.started++
	default:
		return 0, false
	}
	f.inFlight++
	return job, true
}

// release notes that a job no longer waits for a result, and whether the job has more to send.
func (f *fanOut) release(job int, hasMore bool) {
	f.inFlight--
	if hasMore {
		f.continuing = append(f.continuing, job)
	}
}

// finished reports whether every job has had its last result.
func (f *fanOut) finished() bool {
	return f.started == f.jobs && f.inFlight == 0 && len(f.continuing) == 0
}
