package raft

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/caracal-kv/caracal/lut"
)

// libraryLevel is below debug, as the library says much of each election.
const libraryLevel = slog.LevelDebug - 4

// libraryFailure is the value of a panic that catchLibraryFailure turns into an error.
type libraryFailure struct{ error }

// libraryLogger passes on what the library says. Elections are routine with
// thousands of groups, so all but errors is for debugging.
type libraryLogger struct {
	log *slog.Logger
	id  lut.LogID
}

func (l libraryLogger) at(level slog.Level, format string, args []any) {
	if l.log.Enabled(context.Background(), level) {
		l.log.Log(context.Background(), level, "raft", "log", l.id, "says", fmt.Sprintf(format, args...))
	}
}

func (libraryLogger) Debug(...any)                          {}
func (libraryLogger) Debugf(string, ...any)                 {}
func (l libraryLogger) Info(args ...any)                    { l.Infof("%v", args) }
func (l libraryLogger) Infof(format string, args ...any)    { l.at(libraryLevel, format, args) }
func (l libraryLogger) Warning(args ...any)                 { l.Infof("%v", args) }
func (l libraryLogger) Warningf(format string, args ...any) { l.at(libraryLevel, format, args) }
func (l libraryLogger) Error(args ...any)                   { l.Errorf("%v", args) }
func (l libraryLogger) Errorf(format string, args ...any)   { l.at(slog.LevelError, format, args) }
func (l libraryLogger) Fatal(args ...any)                   { l.Panicf("%v", args) }
func (l libraryLogger) Fatalf(format string, args ...any)   { l.Panicf(format, args...) }
func (l libraryLogger) Panic(args ...any)                   { l.Panicf("%v", args) }

func (l libraryLogger) Panicf(format string, args ...any) {
	panic(libraryFailure{fmt.Errorf(format, args...)})
}
