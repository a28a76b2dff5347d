package fsm

// One step of a pass ends once it has visited so many records, or so many bytes. That bounds how
// long its entry keeps the partition's writes waiting.
const (
	stepRecords = 1000
	stepBytes   = 4 << 20
)

// work counts what has been visited. Unlike time, it is the same on every replica.
type work struct{ records, bytes int }

func (w *work) add(records, bytes int) {
	w.records += records
	w.bytes += bytes
}

func (w *work) fillsStep() bool { return w.records >= stepRecords || w.bytes >= stepBytes }
