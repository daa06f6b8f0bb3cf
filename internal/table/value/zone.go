package value

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // Zone names must work on a machine that has no zone files.

	"github.com/carpooldb/carpool/internal/base/problem"
)

// ParseZone reads a time zone: a name such as Asia/Shanghai or UTC, an offset such as +08:00, or SYSTEM.
// The result of an offset is named in the form +08:00.
func ParseZone(name string) (*time.Location, error) {
	text := trim([]byte(name))
	switch {
	case isWord(text, "system"):
		return time.Local, nil
	case isUTC(text):
		return time.UTC, nil
	case len(text) > 3 && isUTC(text[:3]) && (text[3] == '+' || text[3] == '-'):
		text = text[3:]
	}
	s := timeText{text: text}
	if seconds, ok := s.offset(); ok {
		minutes := max(seconds, -seconds) / 60
		return time.FixedZone(fmt.Sprintf("%c%02d:%02d", text[0], minutes/60, minutes%60), seconds), nil
	}
	if zone := namedZone(text); zone != nil {
		return zone, nil
	}
	return nil, problem.New(problem.BadSetting,
		"Unknown or incorrect time zone: %s; use a name such as Asia/Shanghai, or an offset such as +08:00", quote(text))
}

func isUTC(name []byte) bool { return isWord(name, "z") || isWord(name, "utc") || isWord(name, "gmt") }

// regionZone finds a zone that ends a time. Abbreviations such as CST stand for several, so they are not taken.
func regionZone(name []byte) *time.Location {
	if bytes.IndexByte(name, '/') < 0 {
		return nil
	}
	return namedZone(name)
}

// zones remembers look-ups, failed ones too, since each reads a file.
var zones = struct {
	sync.RWMutex
	byName map[string]*time.Location
}{byName: map[string]*time.Location{}}

const maxKnownZones = 2048

var zoneName = regexp.MustCompile(`^[A-Z][\w+-]{0,31}(/[A-Za-z][\w+-]{0,31}){0,2}$`)

func namedZone(text []byte) *time.Location {
	zones.RLock()
	zone, known := zones.byName[string(text)]
	zones.RUnlock()
	if known {
		return zone
	}
	name := string(text)
	if !zoneName.MatchString(name) || strings.EqualFold(name, "local") {
		return nil
	}
	zone, _ = time.LoadLocation(name) // Nil says all that the error would.
	zones.Lock()
	defer zones.Unlock()
	if len(zones.byName) >= maxKnownZones {
		clear(zones.byName)
	}
	zones.byName[name] = zone
	return zone
}
