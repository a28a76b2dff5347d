package raft

import (
	etcd "go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/lut"
)

const (
	earlyCampaigns        = 5
	ticksBetweenCampaigns = 4
	// ticksPerRank is how much later than the member preferred to it a member campaigns.
	ticksPerRank = 2
)

// elections shortens the time without a leader. A replica that has reason to think that there
// is no leader does not wait for an election timeout. It campaigns a few times, and the members
// start in their order of preference, so that they seldom split the vote. PreVote makes a
// campaign harmless if there is a leader after all.
type elections struct {
	replica *replica
	log     *diskLog

	campaignsLeft int
	// campaignAt is the tick of the next campaign.
	campaignAt int
	// term is the term in which the campaigns were planned. They end when the term does.
	term uint64
}

// begin plans the campaigns of a replica that knows of no leader, or whose leader is down. An
// eager replica campaigns as if it were the preferred member.
func (e *elections) begin(status *etcd.BasicStatus, eager bool) {
	rank := e.rank()
	if eager {
		rank = 0
	}
	if status.Lead == 0 && rank > 0 {
		return // after a start, the preferred replica gets the first chance
	}
	_ = e.replica.node.ForgetLeader()
	e.campaignsLeft = earlyCampaigns
	e.campaignAt = e.replica.ticks + rank*ticksPerRank
	e.term = status.GetTerm()
	e.maybeCampaign()
}

// rank counts the voters that are up and are preferred to this replica.
func (e *elections) rank() int {
	rank := 0
	for _, member := range e.replica.descriptor().Members {
		if member.Replica == e.replica.id {
			break
		}
		if e.replica.up(member.Host) && member.Role != lut.Learner {
			rank++
		}
	}
	return rank
}

// maybeCampaign starts the next planned campaign, if it is due and still needed.
func (e *elections) maybeCampaign() {
	if e.campaignsLeft == 0 || e.replica.ticks < e.campaignAt {
		return
	}
	status := e.replica.node.BasicStatus()
	if status.Lead != 0 || status.GetTerm() != e.term {
		e.campaignsLeft = 0
		return
	}
	e.campaignsLeft--
	e.campaignAt = e.replica.ticks + ticksBetweenCampaigns
	_ = e.replica.node.Campaign()
}

// learnCommit lets a replica with no leader conclude that an entry of its log is committed,
// because the sender of m has applied that entry. It reports whether the replica has.
//
// Without this a group could stay leaderless. A replica that has lost power may no longer know
// that it had left a joint configuration. It would then need the vote of a former voter, which
// refuses if its own log is longer, and which cannot stand itself.
func (e *elections) learnCommit(m *Message) bool {
	if m.raft == nil {
		return false
	}
	node := e.replica.node
	status := node.BasicStatus()
	// Learning ends a campaign, which must be left alone while it may be won.
	grantsPreVote := m.is(pb.MsgPreVoteResp) && !m.raft.GetReject()
	if status.RaftState == etcd.StateCandidate || grantsPreVote {
		return false
	}
	term, err := e.log.Term(m.applied.Index)
	holdsEntry := err == nil && term == m.applied.Term
	if !holdsEntry || m.applied.Index <= status.GetCommit() {
		return false
	}
	if status.Lead != 0 || node.HasReady() {
		return false
	}

	// The library takes a commit index only from a leader. So the sender is presented as the
	// leader for one heartbeat, and then forgotten.
	e.replica.debug("learned of a commit from a voter")
	e.replica.step(&pb.Message{
		Type: pb.MsgHeartbeat.Enum(), From: m.raft.From, To: m.raft.To,
		Term: new(status.GetTerm()), Commit: &m.applied.Index,
	})
	_ = node.ForgetLeader()
	if status.RaftState == etcd.StatePreCandidate {
		// The heartbeat has ended a campaign, so another follows.
		e.campaignsLeft = max(e.campaignsLeft, 1)
		e.campaignAt = e.replica.ticks + 1
		e.term = status.GetTerm()
	}
	return true
}
