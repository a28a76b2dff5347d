// Package process tests the real caracal binary, as processes on loopback
// ports with their data on disk. It is a harness for Caracal's tests and no API.
//
//	func TestMain(m *testing.M) { process.Main(m) }
//
//	cluster := process.StartCluster(t, 3)
//	c := cluster.Dial()
//	cluster.Hosts[0].Kill()
//	cluster.Hosts[0].Start()
//	cluster.WaitHealthy()
//
// A test's processes end with it, and if it failed their output is printed.
// Call the harness only from the test's own goroutine. The slowest tests run
// only with -process.long.
//
// A fault run lasts for -process.faults, and -process.seed repeats its faults.
// With -process.netns there is also one under real network cuts, whose hosts
// have addresses in network namespaces that the test makes.
package process
