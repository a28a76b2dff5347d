package planted

// Nothing comes between two statements in the simulation, so a test with two goroutines catches a wrong
// order. The bugs yield between the two statements, as a busy host may.
var racingCounts = tests{pkg: "./replication/raft", run: "^TestACountThatALeaderKeepsIsFromBeforeTheVotersNextTerm$"}

var importsRuntime = replacement{file: "replication/raft/reads.go", oldText: `"math"`, newText: `"math"; "runtime"`}

// sharingBugs are in what a host's Raft groups share: the rounds for reads, and the log file.
var sharingBugs = []bug{
	{
		name: "term-counter-rises-before-the-term-is-published",
		replacements: []replacement{importsRuntime, {
			file:    "replication/raft/reads.go",
			oldText: "r.publishedTerm.Store(term)\n\t\tr.hosts.raiseTermCount()",
			newText: "r.hosts.raiseTermCount(); runtime.Gosched(); r.publishedTerm.Store(term)",
		}},
		caughtBy: racingCounts,
	},
	{
		name: "term-is-loaded-before-the-term-counter",
		replacements: []replacement{importsRuntime, {
			file:    "replication/raft/reads.go",
			oldText: "count := r.hosts.termCount()\n\tterm := r.publishedTerm.Load()",
			newText: "term := r.publishedTerm.Load(); runtime.Gosched(); count := r.hosts.termCount()",
		}},
		caughtBy: racingCounts,
	},
	{
		name: "simulation-any-term-count-confirms-a-read",
		replacements: []replacement{{
			file:    "replication/raft/hostrounds.go",
			oldText: "waiter.tell(waiter.kept == answer.termCount)",
			newText: "waiter.tell(true)",
		}},
		caughtBy: simulation,
	},
	{
		// A new replica's first write is what syncs the split that has made it.
		name: "simulation-right-half-acknowledges-before-its-split-is-synced",
		replacements: []replacement{{
			file:    "replication/raft/log_writes.go",
			oldText: "\tl.syncEngineFirst()\n",
			newText: "if l.head.Base.Index > 1 || l.head.Term > 2 || !l.usesFile() { l.syncEngineFirst() }\n",
		}},
		caughtBy: simulation,
	},
	{
		name: "simulation-segment-is-reused-without-moving-its-entries",
		replacements: []replacement{{
			file:    "replication/raft/logfile.go",
			oldText: "return g.log.releaseRecords(before)",
			newText: "return nil",
		}},
		caughtBy: simulation,
	},
}
