package planted

import "slices"

// bug is a wrong change to the source, with the tests that must catch it.
type bug struct {
	// name is the name of the bug's subtest.
	name         string
	replacements []replacement
	caughtBy     tests
}

// replacement changes one place in a file, whose path is relative to the module's root.
// oldText must occur exactly once in the file.
type replacement struct {
	file    string
	oldText string
	newText string
}

// tests selects the tests of one package.
type tests struct {
	// pkg is relative to the module's root, and run is a pattern for -run.
	pkg   string
	run   string
	flags []string
}

// faultRun selects tests of the seeded fault run, with the seeds within which they must fail.
func faultRun(run string, seeds string) tests {
	return tests{pkg: "./test/faults", run: run, flags: []string{"-cluster.seeds=" + seeds}}
}

var (
	raftRun     = faultRun("^TestNothingIsLostOrMisreported$", "24")
	abdRun      = faultRun("^TestABDIsLinearizable$", "12")
	chainRun    = faultRun("^TestChainIsCausal$", "12")
	asyncRun    = faultRun("^TestAsyncConvergesAndKeepsDeletes$", "12")
	siblingsRun = faultRun("^TestAsyncLosesNoSibling$", "12")
	txnRuns     = faultRun("^(TestABankKeepsItsTotal|TestTransactionsAreStrictlySerializable)$", "12")
	simulation  = tests{pkg: "./test/simulation", run: "^TestSeeds$"}
	watchRun    = faultRun("^TestWatchersMissNothing$", "12")
)

// bugs has each bug once for each kind of run that must catch it.
var bugs = slices.Concat(faultRunBugs, []bug{skippedSync}, sharingBugs, inSimulation(
	"raft-reads-without-readindex",
	"no-check-for-retries",
	"reads-pass-intents",
	"watch-does-not-wait-for-intents",
))

// skippedSync takes the place of an acknowledgement before the sync. The simulation cannot catch that
// bug, because a round of the syncer is one step there, and no crash falls within a step.
var skippedSync = bug{
	name: "simulation-raft-acknowledges-without-a-sync",
	replacements: []replacement{{
		file:    "replication/raft/syncer.go",
		oldText: "if slices.ContainsFunc(round,",
		newText: "if false && slices.ContainsFunc(round,",
	}},
	caughtBy: simulation,
}

// inSimulation returns the bugs with these names, to be caught by the simulation.
func inSimulation(names ...string) (copies []bug) {
	for _, name := range names {
		b := faultRunBugs[slices.IndexFunc(faultRunBugs, func(b bug) bool { return b.name == name })]
		b.name = "simulation-" + name
		b.caughtBy = simulation
		copies = append(copies, b)
	}
	return copies
}

var faultRunBugs = []bug{
	{
		name: "raft-acknowledges-before-the-sync",
		replacements: []replacement{{
			file:    "replication/raft/syncer.go",
			oldText: "\tfor _, item := range round {\n\t\titem.outbox.synced(item)\n\t}\n",
			newText: "",
		}, {
			file:    "replication/raft/syncer.go",
			oldText: "if slices.ContainsFunc(round,",
			newText: `for _, item := range round {
				item.outbox.synced(item)
			}
			if slices.ContainsFunc(round,`,
		}},
		caughtBy: raftRun,
	},
	{
		name: "raft-reads-without-readindex",
		replacements: []replacement{{
			file:    "replication/raft/reads.go",
			oldText: "if r.replica.machine.Applied().Index < r.readIndex || !r.confirmed() {",
			newText: "if false {",
		}},
		caughtBy: raftRun,
	},
	{
		name: "no-check-for-retries",
		replacements: []replacement{{
			file:    "vnode/internal/fsm/dedup.go",
			oldText: "case w.found && w.last.Sequence == w.id.Sequence:",
			newText: "case false:",
		}},
		caughtBy: raftRun,
	},
	{
		name: "no-range-check-when-an-entry-is-applied",
		replacements: []replacement{{
			file:    "vnode/internal/fsm/apply.go",
			oldText: "refusal := e.refuseInLog(o); refusal != nil {",
			newText: "refusal := e.refuseInLog(o); refusal != nil && refusal != op.ErrMisrouted {",
		}},
		caughtBy: raftRun,
	},
	{
		// The state, which has the applied index, gets a batch of its own just before the data's.
		name: "applied-index-apart-from-its-data",
		replacements: []replacement{{
			file:    "vnode/internal/fsm/apply.go",
			oldText: "records.PutState(&batch.Writes, e.Descriptor.Log, &e.State)",
			newText: "_ = records.PutState",
		}, {
			file:    "vnode/apply.go",
			oldText: "if err := b.batch.Commit(); err != nil {",
			newText: `apart := m.engine.NewBatch()
			defer apart.Discard()
			records.PutState(&apart.Writes, b.partition.Descriptor.Log, &b.partition.State)
			if err := apart.Commit(); err != nil {
				return err
			}
			if err := b.batch.Commit(); err != nil {`,
		}},
		caughtBy: raftRun,
	},
	{
		name: "abd-write-acknowledged-by-one-replica",
		replacements: []replacement{{
			file:    "replication/abd/abd.go",
			oldText: "in.WriteStamped(call, majority)",
			newText: "in.WriteStamped(call, 1)",
		}},
		caughtBy: abdRun,
	},
	{
		// The fault run catches this bug in only about one seed of 150.
		name: "abd-read-does-not-write-back",
		replacements: []replacement{{
			file:    "replication/abd/abd.go",
			oldText: "in.Write(found.Stale, majority, finish)",
			newText: "finish(nil)",
		}},
		caughtBy: tests{pkg: "./replication/protocols", run: "^TestABDIsLinearizableThroughReconfiguration$"},
	},
	{
		name: "chain-reads-before-the-version-is-stable",
		replacements: []replacement{{
			file:    "replication/chain/reads.go",
			oldText: "if need <= l.stable {",
			newText: "if need <= l.stable || call.Op().Kind.Reads() {",
		}},
		caughtBy: chainRun,
	},
	{
		name: "async-keeps-only-the-later-sibling",
		replacements: []replacement{{
			file:    "replication/async/siblings.go",
			oldText: "\tc := replication.Cell{Version: set.seen.highest(),",
			newText: `set.siblings = set.siblings[:min(len(set.siblings), 1)]
			c := replication.Cell{Version: set.seen.highest(),`,
		}},
		caughtBy: siblingsRun,
	},
	{
		name: "async-last-write-to-arrive-wins",
		replacements: []replacement{{
			file:    "replication/resolver.go",
			oldText: "if later > 0 || later == 0 && b.Deleted {",
			newText: "if later != 0 && b.Version != 0 || later == 0 && b.Deleted {",
		}},
		caughtBy: asyncRun,
	},
	{
		name: "async-tombstones-go-at-once",
		replacements: []replacement{{
			file:    "replication/cell.go",
			oldText: "return c.DeadFrom() != 0 && c.DeadFrom() <= threshold",
			newText: "return c.Deleted || c.DeadFrom() != 0 && c.DeadFrom() <= threshold",
		}},
		caughtBy: asyncRun,
	},
	{
		name: "read-only-transaction-trusts-its-first-round",
		replacements: []replacement{{
			file:    "replication/txn/collect.go",
			oldText: "d.firstRound = d.round\n\td.beginRound()",
			newText: "d.finish(d.evaluation.Result(0, 0))",
		}},
		caughtBy: txnRuns,
	},
	{
		name: "reads-pass-intents",
		replacements: []replacement{{
			file:    "vnode/internal/fsm/reader.go",
			oldText: "return intent != nil && intent.BlocksReads()",
			newText: "return intent != nil && false",
		}, {
			file:    "vnode/internal/fsm/scan.go",
			oldText: "if !intent.BlocksReads() {",
			newText: "if true {",
		}},
		caughtBy: txnRuns,
	},
	{
		name: "watch-does-not-wait-for-intents",
		replacements: []replacement{{
			file:    "vnode/internal/intents/table.go",
			oldText: "resolved = min(resolved, intent.Clock)",
			newText: "continue",
		}},
		caughtBy: watchRun,
	},
	{
		name: "watch-scan-leaves-out-deletes",
		replacements: []replacement{{
			file:    "vnode/internal/feed/scan.go",
			oldText: "if s.request.scan == scanContents {",
			newText: "if true {",
		}},
		caughtBy: watchRun,
	},
}
