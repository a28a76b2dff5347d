package userinput_test

import (
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/internal/userinput"
)

func TestTimesAsProgramsWriteThem(t *testing.T) {
	want := time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)
	for _, text := range []string{
		"2030-01-31T12:00:00Z", "2030-01-31 12:00:00Z", "2030-01-31t12:00:00z", " 2030-01-31T12:00:00Z\n", "2030-01-31T12:00Z",
		"2030-01-31T13:00:00+0100", "2030-01-31 13:00:00+01", "2030-01-31 06:30:00.000 -05:30", "2030-01-31T12:00:00,000-00:00",
		"2030-01-31 12:00:00 UTC", "2030-01-31 13:00:00 +0100 CET", "2030-01-31 09:00:00 -0300 -03", "2030-01-31 13:00:00 GMT+0100",
		"2030-01-31T13:00+01:00[Europe/Paris]", "20300131T120000Z", "Thu, 31 Jan 2030 12:00:00 GMT", "Thu, 31 Jan 2030 13:00:00 +0100",
	} {
		got, err := userinput.Time(text)
		if err != nil || !got.Equal(want) {
			t.Errorf("%q is read as %v, %v", text, got, err)
		}
	}
}

func TestAnAmbiguousOrImpossibleTimeIsRefused(t *testing.T) {
	const noZone, noTime = "it has no zone", "give a time with its zone"
	for text, want := range map[string]string{
		"2030-01-31": noZone, "2030-01-31T12:00:00": noZone, "2030-01-31 12:00:00.5": noZone,
		"2030-01-31 12:00:00 CST": noTime, "Thu, 31 Jan 2030 12:00:00 EST": noTime, "2030-01-31T12:00:00[Europe/Paris]": noTime,
		"2030-01-31 01:00:00 +0100 PM": noTime, "2030-01-31 01:00:00 PM +0100": noTime,
		"2030-02-30T12:00:00Z": noTime, "2030-01-31T12:00:00+9900": noTime, "01/02/2030 12:00Z": noTime, "1896091200": noTime, "": noTime,
	} {
		got, err := userinput.Time(text)
		if err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q is read as %v, %v", text, got, err)
		}
	}
}
