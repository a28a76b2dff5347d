package userinput

import (
	"cmp"
	"errors"
	"regexp"
	"strings"
	"time"
)

// ErrNoZone is the error of Time for a date or a time of day that could be in any zone.
var ErrNoZone = errors.New(`it has no zone, and so is ambiguous: give a time with its zone, such as "2030-01-31T12:00:00Z" or "2030-01-31T13:00:00+01:00"`)

var errNoTime = errors.New(`give a time with its zone, such as "2030-01-31T12:00:00Z"`)

// timeParts cuts a time into its date, its time of day and the rest.
var timeParts = regexp.MustCompile(`^(\d{4}-\d\d-\d\d|\d{8})(?:(?:T| +)([\d:.,]+) *(.*))?$`)

// zoneParts matches a zone that leaves no doubt, and captures its offset unless it is plain UTC.
// After the offset may come the zone's name, as Go, Java and RFC 9557 write it.
var zoneParts = regexp.MustCompile(`^(?:Z|UTC|GMT|(?:UTC|GMT)?([+-]\d\d(?::?\d\d)?)(?: [A-Z]{3,5}| [+-]\d{2,4})?)(?:\[[^\]]+\])?$`)

// isoLayouts are for the three parts with a space between. Seconds may have a fraction.
var isoLayouts = []string{
	"2006-01-02 15:04:05 Z07:00", "2006-01-02 15:04:05 Z0700", "2006-01-02 15:04:05 Z07",
	"2006-01-02 15:04 Z07:00", "2006-01-02 15:04 Z0700", "2006-01-02 15:04 Z07",
	"20060102 150405 Z07:00", "20060102 150405 Z0700", "20060102 150405 Z07",
}

// Time reads RFC 3339, and the forms of ISO 8601 that databases and programming languages write:
// with a space for the T, an offset such as +0100 or +01, or no seconds. It reads HTTP's dates too.
// A time with no zone, or with only an abbreviation such as CST, is ambiguous and an error.
func Time(text string) (time.Time, error) {
	// The usual form goes first for speed, as an import may have millions.
	usual, err := time.Parse(time.RFC3339, text)
	if err == nil {
		return usual, nil
	}
	text = strings.TrimSpace(text)
	parts := timeParts.FindStringSubmatch(strings.ToUpper(text))
	if parts == nil {
		return parseAny(text, "Mon, 02 Jan 2006 15:04:05 GMT", time.RFC1123Z)
	}
	date, clock, zone := parts[1], parts[2], parts[3]
	if zone == "" {
		return time.Time{}, ErrNoZone
	}
	offset := zoneParts.FindStringSubmatch(zone)
	if offset == nil {
		return time.Time{}, errNoTime
	}
	return parseAny(date+" "+clock+" "+cmp.Or(offset[1], "Z"), isoLayouts...)
}

func parseAny(text string, layouts ...string) (time.Time, error) {
	for _, layout := range layouts {
		t, err := time.Parse(layout, text)
		if err == nil {
			return t, nil
		}
	}
	return time.Time{}, errNoTime
}
