// Package sim is the fake network, disk and clock on which whole clusters run
// inside one testing/synctest bubble. It knows nothing of the product.
//
// [Run] opens the bubble. Inside it, a test makes one [Network], and for each
// machine a [Node], a [Disk] and perhaps a [Clock].
//
// Invariants:
//
//   - Every wait is durable in the synctest sense, and no mutex is held across
//     one, so fake time advances while a caller is blocked here.
//   - No goroutine outlives a call or a timer's wake-up. Bytes carry their time
//     of arrival, and whoever waits for them sets the timer.
//   - A connection delivers a prefix of what was written, in order.
//   - A dead incarnation affects nothing: after [Node.Kill] it cannot send, and
//     after [Disk.Crash] its writes go to a file system that nobody will open.
//
// The seed fixes the latencies that each connection draws, but not the order in
// which goroutines run. Connections do not compete for bandwidth, and disks take
// no time.
package sim
