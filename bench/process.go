package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
)

// Servers have settled once they use less than settledShare of a core between
// them for settleWindow.
const (
	settleWindow = 400 * time.Millisecond
	settledShare = 0.15
)

// process is one server.
type process struct {
	path, log string
	args      []string

	cmd    *exec.Cmd // nil unless it should be running
	exited chan struct{}
}

func (p *process) start() error {
	log, err := os.OpenFile(p.log, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	cmd, exited := exec.Command(p.path, p.args...), make(chan struct{})
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := errors.Join(cmd.Start(), log.Close()); err != nil {
		return err
	}
	p.cmd, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	return nil
}

func (p *process) kill() {
	if p.cmd != nil {
		_ = p.cmd.Process.Kill()
		<-p.exited
		p.cmd = nil
	}
}

func (p *process) died() bool {
	select {
	case <-p.exited:
		return p.cmd != nil
	default:
		return false
	}
}

// servers is the processes of one cluster.
type servers []*process

// cost is what servers have used: the CPU time of them all, and the memory of the largest.
type cost struct {
	cpuSeconds           float64
	residentMiB, peakMiB float64
}

func (s servers) cost() (c cost, err error) {
	for _, p := range s {
		if p.cmd == nil {
			continue
		}
		proc, err := procfs.NewProc(p.cmd.Process.Pid)
		if err != nil {
			return c, err
		}
		stat, statErr := proc.Stat()
		status, statusErr := proc.NewStatus()
		if err := errors.Join(statErr, statusErr); err != nil {
			return c, err
		}
		c.cpuSeconds += stat.CPUTime()
		c.residentMiB, c.peakMiB = max(c.residentMiB, float64(status.VmRSS>>20)), max(c.peakMiB, float64(status.VmHWM>>20))
	}
	return c, nil
}

// watch returns the cores that the servers use over a time, and their cost at its end.
func (s servers) watch(ctx context.Context, d time.Duration) (cores float64, after cost, err error) {
	before, beforeErr := s.cost()
	slept := sleep(ctx, d)
	after, err = s.cost()
	return (after.cpuSeconds - before.cpuSeconds) / d.Seconds(), after, errors.Join(beforeErr, slept, err)
}

// settle waits for work that the servers have put off, so that it slows no later run.
func (s servers) settle(ctx context.Context) (last cost, err error) {
	err = until(ctx, func(ctx context.Context) (err error) {
		var cores float64
		if cores, last, err = s.watch(ctx, settleWindow); err == nil && cores > settledShare {
			err = fmt.Errorf("idle servers use %.2f cores", cores)
		}
		return err
	})
	return last, err
}

// levelOff is settle for servers that may use more than settledShare at rest. It also takes them to be
// at rest once they use less than a core between them, and that has stopped falling.
func (s servers) levelOff(ctx context.Context) error {
	previous := math.Inf(1)
	return until(ctx, func(ctx context.Context) error {
		cores, _, err := s.watch(ctx, 5*settleWindow)
		steady := previous <= cores && cores < 1
		previous = cores
		if err == nil && cores > settledShare && !steady {
			err = fmt.Errorf("idle servers use %.2f cores", cores)
		}
		return err
	})
}

func (s servers) kill() {
	for _, p := range s {
		p.kill()
	}
}
