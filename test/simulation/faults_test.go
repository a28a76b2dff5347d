package simulation

import (
	"fmt"
	"time"
)

// injectFault causes one fault, and schedules its end.
func (c *cluster) injectFault() {
	victim := c.anyMachine()
	length := c.between(50*time.Millisecond, 2500*time.Millisecond)
	var fault string
	switch c.random.IntN(12) {
	case 0, 1:
		fault = "one host loses power"
		c.crashFor(victim, length)
	case 2:
		fault = "all hosts lose power"
		for _, m := range c.machines {
			c.crashFor(m, c.between(50*time.Millisecond, 300*time.Millisecond))
		}
	case 3, 4:
		fault = "a host is cut off"
		for _, other := range c.machines {
			c.cutFor(length, link{victim.id, other.id}, link{other.id, victim.id})
		}
	case 5:
		fault = "a link is cut one way"
		c.cutFor(length, link{victim.id, c.anyMachine().id})
	case 6:
		fault = "messages are lost, delayed and doubled"
		c.network.trouble = c.random.Float64() / 5
		c.after(length, func() { c.network.trouble = 0 })
	case 7:
		fault = "a host is paused"
		victim.pausedUntil = c.now + length
	case 8:
		fault = "a disk stalls"
		victim.stalledUntil = c.now + length
	case 9, 10:
		// Its leaders are deposed without hearing of it, and go on asking the other hosts about reads.
		fault = "a host loses the messages of elections and logs"
		victim.deafUntil = c.now + length
	default:
		fault = "a clock steps"
		victim.clockError = c.between(-30*time.Hour, 30*time.Hour)
		c.after(length, func() { victim.clockError = 0 })
	}
	c.note(fault, func() string { return fmt.Sprintf("host %d, for %v", victim.id, length) })
}

func (c *cluster) crashFor(m *machine, length time.Duration) {
	c.losePower(m)
	c.after(length, func() { c.start(m) })
}

func (c *cluster) cutFor(length time.Duration, links ...link) {
	for _, l := range links {
		c.network.cut[l] = true
		c.after(length, func() { delete(c.network.cut, l) })
	}
}

// strikeAt sometimes crashes a host just after a step of a plan or a transaction. Faults at random
// times would seldom hit those moments.
func (c *cluster) strikeAt(h *host) {
	if c.now < faultyTime && c.chance(0.02) {
		c.after(c.between(0, 3*time.Millisecond), func() {
			c.note("a host loses power just after a step", func() string { return fmt.Sprint("host ", h.id) })
			c.crashFor(h.machine, c.between(50*time.Millisecond, time.Second))
		})
	}
}
